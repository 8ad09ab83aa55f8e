"""A checked study, with its inputs, formulas and failure event built and ready to run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pemsens.core.axis import Axis, Coordinate
from pemsens.core.events import Event, mode_failure
from pemsens.core.quantities import RESPONSE, Key, margin_key
from pemsens.core.records import Doubt, Fits
from pemsens.core.runs import SEED, Array
from pemsens.errors import InputError
from pemsens.expressions.expression import Comparison, Expression
from pemsens.inputs.correlation import Correlation
from pemsens.inputs.joint import JointDistribution
from pemsens.models.observations import Observation
from pemsens.models.responses import Responses
from pemsens.study.along import axis_of, failure_anywhere, observations_of
from pemsens.study.correlations import correlations_of
from pemsens.study.fitted import resolve_data
from pemsens.study.histories import require_whole_histories, resolve_histories
from pemsens.study.knots import knots_of
from pemsens.study.lab_tests import require_possible_tests
from pemsens.study.limits import modes_of, resolve_limits
from pemsens.study.overrides import overridden
from pemsens.study.schema import StudySpec
from pemsens.study.specimens import specimen_groups
from pemsens.study.system import event_of
from pemsens.study.toml_text import study_toml
from pemsens.study.validation import plain_settings, validate
from pemsens.study.variables import variables_of

Settings = Mapping[str, Any]
MOST_RECORDS_SHOWN = 200


@dataclass(frozen=True, eq=False)
class Problem:
    """The reliability problem that a study defines.

    Attributes
    ----------
    settings, spec
        The settings in force, as built-in types and as checked tables. They refer to no data file.
    folder
        Where the study's relative paths start.
    text
        The study file as it was written, if there was one.
    fits
        The fits to measurements, for each variable whose distribution is one of them.
    inputs
        The joint distribution of the variables that have a distribution and a spread.
    correlations
        All that the study states, including those of `unspecified` variables, which `inputs` lacks.
    constants
        The study's constants, and the values of its variables that have no spread.
    unspecified
        The variables that have no distribution, and so need a table of runs.
    expression, modes
        The formula of the response if there is one, and the comparison that defines each mode.
        Each limit is a mode too.
    local_event
        Failure at one position of the axis, in a run that gave a result.
    doubts
        Warnings about how the study's files were read.
    loss
        The formula of the loss, if the study has one.
    """

    settings: dict[str, Any]
    spec: StudySpec
    folder: Path
    text: str | None
    fits: dict[str, Fits]
    inputs: JointDistribution
    correlations: tuple[Correlation, ...]
    constants: dict[str, float]
    unspecified: tuple[str, ...]
    expression: Expression | None
    modes: dict[str, Comparison]
    local_event: Event
    axis: Axis
    observations: tuple[Observation, ...]
    doubts: tuple[Doubt, ...] = ()
    loss: Expression | None = None

    @classmethod
    def of(
        cls,
        settings: Settings,
        folder: Path,
        text: str | None = None,
        fits: Mapping[str, Fits] | None = None,
    ) -> "Problem":
        """Check the settings, read any data that they name, and build the problem.

        `fits` are earlier ones. Each is kept if its variable still has a distribution from it.
        """
        settings = plain_settings(settings)
        spec = validate(settings)
        new_fits, doubts = resolve_data(settings, spec, folder)
        doubts += resolve_histories(settings, spec, folder) + resolve_limits(settings, spec, folder)
        if spec.data_files:
            spec = validate(settings)  # with what the files gave in their place
        require_whole_histories(spec)
        if clashes := spec.variables.keys() & spec.constants.keys():
            raise InputError(f"constants.{min(clashes)}: this is also a variable. Rename one.")
        _require_free_seed_name(spec)

        axis = axis_of(spec)
        fits = _fits_in_use(spec, fits or {}) | new_fits
        variables = variables_of(spec, axis, fits)
        constants = spec.constants | variables.fixed
        correlations = correlations_of(spec, constants, axis)
        names = {variable.name for variable in variables.random}
        among_random = [pair for pair in correlations if {pair.first, pair.second} <= names]
        modes = modes_of(spec, axis)
        problem = cls(
            settings=settings,
            spec=spec,
            folder=folder,
            text=text,
            fits=fits,
            inputs=JointDistribution(variables.random, among_random),
            correlations=correlations,
            constants=constants,
            unspecified=variables.unspecified,
            expression=_expression_of(spec),
            modes=modes,
            local_event=event_of(spec.failure, modes),
            axis=axis,
            observations=observations_of(spec),
            doubts=tuple(doubts),
            loss=Expression(spec.loss.expression, "loss.expression") if spec.loss else None,
        )
        problem.inputs.require_valid()
        specimen_groups(spec)  # so that one that does not suit its variables is refused now
        require_possible_tests(spec, problem.inputs)
        problem.chosen_knots(problem.inputs)  # so that bad knots are refused before any run
        return problem

    @property
    def event(self) -> Event:
        """Failure in one run, which includes giving no result if the study counts that."""
        event = failure_anywhere(self.local_event, self.axis, self.modes)
        return replace(event, counts_failed_runs=self.counts_failed_runs)

    @property
    def columns(self) -> list[str]:
        """The input columns of a table of runs: one for each variable, or for each position."""
        return list(self._coordinates)

    @cached_property
    def _coordinates(self) -> dict[str, Coordinate]:
        return {
            coordinate.label: coordinate
            for name, variable in self.spec.variables.items()
            for coordinate in self.axis.coordinates(name, variable.along)
        }

    def coordinates_of(self, columns: Iterable[str]) -> tuple[Coordinate, ...]:
        """The variable and position that each of the study's columns stands for."""
        return tuple(self._coordinates[column] for column in columns)

    def unit_of(self, column: str) -> str:
        return self.spec.variables[self._coordinates[column].name].unit

    def updated(self, changes: Settings) -> "Problem":
        """The problem with these dotted keys changed."""
        changed = Problem.of(overridden(self.settings, changes), self.folder, self.text, self.fits)
        return replace(changed, doubts=(*self.doubts, *changed.doubts))

    def with_seed_and_budget(self, seed: int | None, budget: int | None) -> "Problem":
        """The problem with this seed and budget. None leaves the study's value in force."""
        given = {"sampling.seed": seed, "sampling.budget": budget}
        changes = {key: value for key, value in given.items() if value is not None}
        return self.updated(changes) if changes else self

    def storable(self) -> dict[str, Any]:
        """The settings with a function's name in its place, since a report holds no code."""
        settings = plain_settings(self.settings)
        function = settings.get("model", {}).get("python")
        if callable(function):
            settings["model"]["python"] = f"<{getattr(function, '__name__', 'function')}>"
        return settings

    def toml(self) -> str:
        """The settings in force, as the text of a study file. A long history is only named."""
        settings = self.storable()
        for variable in settings.get("variables", {}).values():
            if len(variable.get("records", ())) > MOST_RECORDS_SHOWN:
                del variable["records"]
        return study_toml(settings)

    def responses(self, names: Sequence[str] | None = None, column: str | None = None) -> Responses:
        """The formulas that give a run's response, margins and observations.

        Parameters
        ----------
        names
            The input columns of the runs, in order. By default they are those of `inputs`.
        column
            A stored output to take for the response, in place of the study's expression.
        """
        return Responses(
            self.coordinates_of(self.inputs.names if names is None else names),
            self.constants,
            self.expression,
            column,
            self.modes,
            self.axis,
            self.event,
            self.observations,
            self.loss,
            needs_response=bool(self.spec.failure.model_fields_set),
        )

    @property
    def has_only_limits(self) -> bool:
        """Whether [limits] are all its modes."""
        return bool(self.spec.limits) and not self.spec.modes

    @property
    def margin_events(self) -> dict[Key, Event]:
        """Each failure event that has a single margin, by the key of its quantity."""
        if not self.modes:
            return {RESPONSE: self.event}
        return {
            margin_key(name): mode_failure(name)
            for name, mode in self.modes.items()
            if mode.has_margin
        }

    @property
    def has_plain_inputs(self) -> bool:
        """Whether no input lies along an axis or in a history, and nothing has been observed.

        Only then can a few points, such as a design point or a scheme's, describe the whole study.
        """
        return not (self.inputs.series or self.inputs.histories or self.observations)

    @property
    def keeps_going(self) -> bool:
        """Whether a failed run is bounded both ways or counted, rather than stopping the study."""
        return self.spec.model is not None and self.spec.model.on_error != "stop"

    @property
    def counts_failed_runs(self) -> bool:
        """Whether a run that gives no result is a failure of the system."""
        return self.spec.model is not None and self.spec.model.on_error == "failure"

    @property
    def is_stochastic(self) -> bool:
        """Whether the model draws random numbers of its own, from a seed that each run gets."""
        return self.spec.model is not None and self.spec.model.stochastic

    def require_distributions(self) -> None:
        """Refuse a problem whose inputs cannot be sampled."""
        if self.unspecified:
            raise InputError(
                f"variables.{self.unspecified[0]}: give a distribution, or a mean and std. Only "
                "analyze can do without, by using the ranks of a table's column."
            )
        if not len(self.inputs):
            raise InputError("variables: the study needs at least one variable with a spread.")

    def chosen_knots(self, inputs: JointDistribution) -> dict[int, Array]:
        """The knots as normal scores, by column, for the inputs that do not take the default."""
        return knots_of(self.spec, inputs)


def _require_free_seed_name(spec: StudySpec) -> None:
    """Refuse a stochastic study that has another use for the name of the model's seed."""
    if not (spec.model and spec.model.stochastic):
        return
    for table in ("variables", "constants", "axes"):
        if SEED in getattr(spec, table):
            raise InputError(
                f"{table}.{SEED}: a stochastic model gets each run's seed under this name. "
                "Rename it."
            )


def _expression_of(spec: StudySpec) -> Expression | None:
    if spec.model is None or spec.model.expression is None:
        return None
    return Expression(spec.model.expression)


def _fits_in_use(spec: StudySpec, earlier: Mapping[str, Fits]) -> dict[str, Fits]:
    """The earlier fits whose variable still has one of the fitted distributions."""
    kept = {}
    for name, fits in earlier.items():
        variable = spec.variables.get(name)
        candidates = [(fit.distribution, fit.parameters) for fit in fits.fits]
        if variable and (variable.distribution, variable.parameters) in candidates:
            kept[name] = fits
    return kept
