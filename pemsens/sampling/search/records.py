"""What each step of the pipeline did. As text, a record is a sentence of `sampling.steps`."""

from dataclasses import dataclass


class StepRecord:
    """The base of the records. Later steps ask for them by type, and never read their words."""

    def why_unfinished(self) -> str | None:
        """Why the step may have missed a way of failing, if its calls ended too soon."""
        return None


@dataclass(frozen=True)
class AimedByAdditiveModel(StepRecord):
    """The system's mixture was adapted on the additive model, so no rounds are needed."""

    def __str__(self) -> str:
        return "Searched the point estimates' additive model for failure, without model calls."


@dataclass(frozen=True)
class RanPilot(StepRecord):
    """So many plain samples were run, and so many failed."""

    samples: int
    failures: int

    def __str__(self) -> str:
        return f"{self.failures:,} of {self.samples:,} pilot samples failed."


@dataclass(frozen=True)
class FailureIsCommon(StepRecord):
    """The pilot showed that no aiming is needed."""

    def __str__(self) -> str:
        return "Failure is common, so plain Sobol' points serve best."


@dataclass(frozen=True)
class FoundPosterior(StepRecord):
    """So many measurements gave a posterior with so many modes.

    With no mode, they tell so little that the inputs' own coordinates serve. A further `flat`
    measurements agree with a plateau of the model, and were taken as limits.
    """

    measurements: int
    modes: int
    curved: bool = False
    unfinished: str | None = None
    flat: int = 0

    def why_unfinished(self) -> str | None:
        return self.unfinished

    def __str__(self) -> str:
        subject = f"the posterior of {self.measurements:,} measurement(s)"
        sentences = []
        if self.flat:
            sentences.append(
                f"The search took {self.flat:,} measurement(s) as limits, since the model gives "
                "such a reading over a whole region."
            )
        if self.modes:
            kind = "curved coordinates" if self.curved else "coordinates"
            sentences.append(
                f"Found {self.modes} mode(s) of {subject}, and went on in {kind} that make each "
                "nearly standard normal."
            )
        elif self.measurements:
            sentences.append(f"Plain samples cover {subject}.")
        return " ".join(sentences)


@dataclass(frozen=True)
class SolvedDesignPoints(StepRecord):
    """Gradients gave the system so many polytopes."""

    polytopes: int

    def __str__(self) -> str:
        return f"Gradients from the origin led to {self.polytopes} design point(s)."


@dataclass(frozen=True)
class SearchedPositions(StepRecord):
    """So many of the positions were searched. `unfinished` says why one ended too soon."""

    searched: int
    positions: int
    unfinished: str | None

    def why_unfinished(self) -> str | None:
        return self.unfinished

    def __str__(self) -> str:
        return (
            f"Searched {self.searched} of the {self.positions:,} positions for design points, "
            "and aimed at every position."
        )


@dataclass(frozen=True)
class DescendedLevels(StepRecord):
    """So many subset levels were run, the pilot included."""

    levels: int

    def __str__(self) -> str:
        return f"Went down {self.levels} subset level(s)."


@dataclass(frozen=True)
class FollowedEarlierRuns(StepRecord):
    """Failures among the runs before the search gave so many new polytopes."""

    polytopes: int

    def __str__(self) -> str:
        return f"Failures among the earlier runs led to {self.polytopes} more design point(s)."


@dataclass(frozen=True)
class Explored(StepRecord):
    """So many exploration samples were run, after which the system had so many polytopes."""

    points: int
    polytopes: int

    def __str__(self) -> str:
        return (
            f"Looked for other ways of failing with {self.points:,} exploration samples. "
            f"The proposal then had {self.polytopes:,} design point(s) to aim at."
        )


@dataclass(frozen=True)
class Adapted(StepRecord):
    """The proposal was fitted to so many failures, from so many rounds."""

    failures: int
    rounds: int

    def __str__(self) -> str:
        return f"Fitted the proposal to {self.failures:,} failures in {self.rounds} round(s)."


@dataclass(frozen=True)
class FoundNoFailure(StepRecord):
    """The search has nothing to aim at. With `too_far`, it has failures whose weights underflow."""

    too_far: bool = False

    def __str__(self) -> str:
        finding = "The search found no failure"
        if self.too_far:
            finding = "Failures lie beyond about 24σ, too far out to weigh"
        return f"{finding}, so the remaining calls bound P_f with plain Sobol' points."


@dataclass(frozen=True)
class SimulatedSubsets(StepRecord):
    """A subset simulation had so many levels of this size."""

    levels: int
    size: int

    def __str__(self) -> str:
        return f"Ran {self.levels} level(s) of {self.size:,} samples, after a trial run."


@dataclass(frozen=True)
class ReachedPrecision(StepRecord):
    """The sampling stopped early, with this relative half-width or less."""

    precision: float

    def __str__(self) -> str:
        return f"Stopped on reaching the requested precision of {self.precision:.1%}."
