"""How many model calls a study gets, and how many each method needs."""

from pemsens.errors import InputError
from pemsens.models.model import Model
from pemsens.sampling.designs.table import DESIGNS
from pemsens.study.study import Problem

DEFAULT_BUDGETS = {"expression": 200_000, "vectorized": 100_000, "function": 2000, "command": 200}
DIRECT_BUDGET = 2000  # below this, auto prefers a surrogate
MANY_INPUTS = 25  # for a surrogate to learn from nothing
FEWEST_CALLS = {"auto": 8, "surrogate": 8, "importance": 300, "subset": 300}


def budget_of(problem: Problem, model: Model) -> int | None:
    """Methods that choose their own number of calls always have one."""
    spec, n = problem.spec, len(problem.inputs)
    method, scheme = spec.sampling.chosen, spec.moments.chosen
    if spec.sampling.budget or spec.sampling.samples or (method == "none" and scheme != "auto"):
        return spec.sampling.budget
    if method == "surrogate":
        return DEFAULT_BUDGETS["command"]
    if model.solver is None:
        return min(
            DEFAULT_BUDGETS["expression"], max(40_000_000 // n, min(40 * n, 200_000_000 // n))
        )
    kind = "vectorized" if model.solver.vectorized else "function"
    budget = DEFAULT_BUDGETS[kind if spec.model and spec.model.solver == "python" else "command"]
    sampling_needs = 0 if method in (*DESIGNS, "auto", "none") else DEFAULT_BUDGETS["function"]
    return max(budget, sampling_needs, 8 * n if method == "none" else 0)


def require_calls(method: str, available: int) -> None:
    if available < FEWEST_CALLS.get(method, 2):
        raise InputError(
            f"sampling.budget: {method} needs at least {FEWEST_CALLS.get(method, 2)} model calls "
            f"beyond the point estimates, and would have {max(available, 0)}. Raise the budget."
        )
