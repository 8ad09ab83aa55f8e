"""The public `Study`, which is a thin cover over a `Problem`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pemsens.errors import InputError
from pemsens.study.foreign import salib
from pemsens.study.foreign.matrix import pairs_of
from pemsens.study.foreign.openturns_functions import with_openturns_function
from pemsens.study.problem import Problem, Settings
from pemsens.study.validation import plain_settings


class Study:
    """Uncertain inputs, a model and the choices of method.

    Each argument is the table of that name in a study file, as docs/study-file.md describes. These
    take shorter forms as well.

    Parameters
    ----------
    variables
        A variable may be a distribution of scipy or OpenTURNS, and the whole a SALib problem.
    model
        May be just an expression, or just a function, which may be one of OpenTURNS.
    correlations
        May be a matrix of Pearson coefficients.
    loss
        May be just an expression.
    form, indices
        True turns the stage on with its default settings.
    """

    def __init__(
        self,
        variables: Mapping[str, Any] | None = None,
        model: str | Callable[..., Any] | Settings | None = None,
        *,
        title: str = "",
        constants: Mapping[str, float] | None = None,
        correlations: Sequence[Settings] | Any = None,
        failure: Settings | None = None,
        moments: Settings | None = None,
        sampling: Settings | None = None,
        regions: Settings | None = None,
        form: Settings | bool | None = None,
        report: Settings | None = None,
        modes: Mapping[str, str] | None = None,
        axes: Mapping[str, Settings] | None = None,
        observations: Sequence[Settings] | None = None,
        indices: Settings | bool | None = None,
        tests: Mapping[str, Settings] | None = None,
        limits: Mapping[str, Settings] | None = None,
        loss: Settings | str | None = None,
    ):
        if isinstance(model, str):
            model = {"expression": model}
        elif callable(model):
            model = {"python": model}
        if variables is not None and salib.is_problem(variables):
            variables = salib.variables_of(variables)
            if isinstance(model, Mapping) and salib.takes_array(model, variables, constants or {}):
                model = {**model, "array": True}
        if isinstance(model, Mapping) and isinstance(variables, Mapping):
            model = with_openturns_function(model, list(variables), constants or {})
        settings = {
            "title": title or None,
            "axes": axes,
            "variables": variables,
            "constants": constants,
            "correlations": pairs_of(correlations, variables),
            "model": model,
            "modes": modes,
            "observations": observations,
            "failure": failure,
            "moments": moments,
            "sampling": sampling,
            "regions": regions,
            "form": _optional_table(form),
            "indices": _optional_table(indices),
            "report": report,
            "tests": tests,
            "limits": limits,
            "loss": {"expression": loss} if isinstance(loss, str) else loss,
        }
        self._problem = Problem.of(settings, Path.cwd())

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the settings in force, with fitted variables given by their parameters."""
        return plain_settings(self._problem.settings)

    def updated(self, changes: Settings) -> "Study":
        """A new study with these dotted keys changed, as `--set` changes them."""
        return study_of(self._problem.updated(changes))

    def __repr__(self) -> str:
        return f"Study({', '.join(f'{key}={value!r}' for key, value in self.settings.items())})"


def _optional_table(given: Settings | bool | None) -> Settings | None:
    """The table of an optional stage, which True makes empty and False leaves out."""
    if isinstance(given, bool):
        return {} if given else None
    return given


def study_of(problem: Problem) -> Study:
    """The public study for a problem that is already checked."""
    study = Study.__new__(Study)
    study._problem = problem
    return study


def problem_of(study: Study) -> Problem:
    """The problem inside a study that a user has passed."""
    if not isinstance(study, Study):
        raise InputError("Expected a Study. Make one with pemsens.Study or pemsens.load_study.")
    return study._problem
