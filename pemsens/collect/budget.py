"""How many model calls a study gets, if it does not say."""

from pemsens.errors import InputError
from pemsens.models.model import Model
from pemsens.sampling.designs.table import DESIGNS
from pemsens.sampling.strategy import fewest_calls
from pemsens.study.study import Problem

DEFAULT_BUDGETS = {"expression": 200_000, "vectorized": 100_000, "function": 2000, "command": 200}
# An expression of many inputs gets only the calls for so many coordinates, which bounds its time;
# but enough for each input to get some, up to a larger limit.
USUAL_COORDINATES = 40_000_000
MOST_COORDINATES = 200_000_000
CALLS_PER_INPUT = 40
USUAL_ENTRIES = 4_000_000  # of the arrays of all the runs together
SCHEME_CALLS_PER_INPUT = 8  # enough for the automatic point estimates alone


def budget_of(problem: Problem, model: Model) -> int | None:
    """The study's budget, or a default for its kind of model.

    It is None where the study itself fixes the number of calls, by a scheme or by `samples`.
    """
    spec = problem.spec
    n = len(problem.inputs)
    method = spec.sampling.chosen
    scheme_alone = method == "none" and spec.moments.chosen != "auto"
    if spec.sampling.budget or spec.sampling.samples or scheme_alone:
        return spec.sampling.budget
    if method == "surrogate":
        return DEFAULT_BUDGETS["command"]
    if model.solver is None:
        for_many_inputs = min(CALLS_PER_INPUT * n, MOST_COORDINATES // n)
        return min(DEFAULT_BUDGETS["expression"], max(USUAL_COORDINATES // n, for_many_inputs))
    kind = "command"
    if spec.model and spec.model.solver == "python":
        kind = "vectorized" if model.solver.vectorized else "function"
    if method == "none":
        return max(DEFAULT_BUDGETS[kind], SCHEME_CALLS_PER_INPUT * n)
    if method in (*DESIGNS, "auto"):
        return DEFAULT_BUDGETS[kind]
    return max(DEFAULT_BUDGETS[kind], DEFAULT_BUDGETS["function"])  # a search cannot do with less


def budget_for_arrays(entries: int) -> int:
    """The most calls by default for a model whose arrays have so many entries, as all are kept."""
    return max(USUAL_ENTRIES // entries, DEFAULT_BUDGETS["function"])


def require_calls(method: str, available: int) -> None:
    """Raise an InputError if the calls that the point estimates leave are too few for a method."""
    if available < (needed := fewest_calls(method)):
        raise InputError(
            f"sampling.budget: {method} needs at least {needed} model calls beyond the point "
            f"estimates, and would have {max(available, 0)}. Raise the budget."
        )
