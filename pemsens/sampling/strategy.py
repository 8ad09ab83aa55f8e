"""The choice of a sampling strategy: a pure function of a few facts about a study."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from pemsens.sampling.designs.table import DESIGNS
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.tuning import tuning, uses


@dataclass(frozen=True)
class Situation:
    """All that the choice depends on. It is known once the point estimates and FORM have run.

    Attributes
    ----------
    method
        The study's `sampling.method`.
    budget, kept_for_indices
        The calls for all but the total Sobol' indices, and the calls for those.
    remaining
        The calls of the budget that are left for sampling, before its noise is measured.
    inputs, active_inputs
        The dimension, and how many inputs the additive model shows to matter.
    components, targets, modes, positions, measurements
        How many the study has. The system is a target, and so is each mode and each position.
    additive_misfit
        The error of the point estimates' additive model, in standard deviations of the response.
    blur
        The model's noise, as a share of the margin's standard deviation.
    has_jumps
        Whether a solver is known to jump: it has discrete inputs, or giving no result is failure.
    precision
        The study's `sampling.precision`.
    supplied_runs, left_over_runs
        Finished runs from the user, and from a journal whose search cannot be replayed.
    surrogate_failed
        Whether a surrogate was tried, and did not pass its audit.
    has_failure
        False if the study only asks for the distributions of its outputs.
    outputs, entries, limited_entries
        How many scalar outputs the model has, how many entries its arrays have, and how many of
        those have limits.
    has_loss, has_history
        Whether the study has a loss, and a history.
    """

    method: str
    budget: float
    remaining: int
    inputs: int
    active_inputs: int = 0
    components: int = 1
    targets: int = 1
    modes: int = 0
    positions: int = 0
    measurements: int = 0
    additive_misfit: float = math.inf
    blur: float = 0.0
    has_jumps: bool = False
    precision: float | None = None
    kept_for_indices: int = 0
    supplied_runs: int = 0
    left_over_runs: int = 0
    surrogate_failed: bool = False
    has_failure: bool = True
    outputs: int = 0
    entries: int = 0
    limited_entries: int = 0
    has_loss: bool = False
    has_history: bool = False

    @property
    def has_further_targets(self) -> bool:
        """Whether samples are needed for more than the system and its modes."""
        return self.targets > 1 + self.modes

    @property
    def needs_real_samples(self) -> bool:
        """Whether it asks for what no surrogate predicts."""
        return bool(self.entries) or self.has_loss


@dataclass(frozen=True)
class SamplingStrategy:
    """The rows that fill the one pipeline: initialize, adapt, sample and audit.

    Attributes
    ----------
    name, reasons
        What the result records, as `sampling.strategy`.
    sampler
        The row of `collect.pipeline.SAMPLERS` that makes the weighted rows.
    initializers
        Rows of the table in `collect.pipeline.initializers`, in the order in which they run.
    screens
        Whether a cheap model screens the real samples. For a surrogate, this is also what lets
        real samples check its predictions, or take their place.
    only_aims
        Whether it is known from the start that real samples must give a surrogate's answer.
    fallback_calls
        The calls that must be left for another strategy to take over from one that fails its audit.
    plain_share
        The share of the samples that is not aimed, beyond the proposal's own defensive part.
    search_share
        The share of the calls that the search may plan with.
    probes_loss
        Whether runs look for a loss that samples aimed at failure would miss.
    """

    name: str
    sampler: Literal["design", "proposal", "subset", "predictions"]
    initializers: tuple[str, ...] = ()
    screens: bool = False
    only_aims: bool = False
    fallback_calls: float = math.inf
    plain_share: float = 0.0
    search_share: float = 1.0
    probes_loss: bool = False
    reasons: tuple[str, ...] = ()


def fewest_calls(method: str) -> int:
    """The calls that a method needs, beyond those of the point estimates."""
    values = tuning().strategy
    if method in ("importance", "subset"):
        return values.fewest_search_calls
    return values.fewest_surrogate_calls if method in ("auto", "surrogate") else 2


def choose_strategy(situation: Situation) -> SamplingStrategy:
    """The strategy of the first rule that applies, with that rule's reason first among its own."""
    for rule in _RULES:
        if reason := rule.reason(situation):
            strategy = rule.build(situation)
            return replace(strategy, reasons=(reason, *strategy.reasons))
    raise AssertionError("the last rule always applies")


def _named(situation: Situation) -> SamplingStrategy:
    method = situation.method
    if method in DESIGNS:
        return SamplingStrategy(method, "design")
    if method == "subset":
        return SamplingStrategy(method, "subset")
    return _importance(situation) if method == "importance" else _surrogate(situation)


def _importance(situation: Situation) -> SamplingStrategy:
    automatic = situation.method == "auto"
    first_steps = ["pilot", "measurements"]
    reasons = []
    if automatic and _additive_model_can_aim(situation):
        first_steps.insert(0, "additive-model")
        reasons.append("Calls are few for so many inputs, so the additive model aims the proposal.")
    # Plain samples would serve the system alone, and no other target.
    if automatic and situation.targets == 1 and uses(Mechanism.PLAIN_SAMPLES):
        first_steps.append("common-failure")
    initializers = (
        *first_steps,
        *(("positions",) if situation.positions else ("design-points", "symmetry")),
        "earlier-runs",
        "exploration",
        "subset-levels",
    )
    strategy = SamplingStrategy(
        "importance", "proposal", initializers, uses(Mechanism.SCREENING), reasons=tuple(reasons)
    )
    return _serving_all_that_is_asked(strategy, situation)


def _serving_all_that_is_asked(
    strategy: SamplingStrategy, situation: Situation
) -> SamplingStrategy:
    """An importance strategy that also serves many outputs, a loss or a history.

    Screening would thin the safe samples, and those deep in failure, on which these rest.
    """
    values = tuning().entries
    if situation.has_loss:
        strategy = replace(strategy, screens=False, probes_loss=not situation.measurements)
    if situation.has_further_targets:  # the proposal has no share to spare
        return strategy
    if situation.has_history:
        strategy = replace(strategy, screens=False, plain_share=values.plain_share_of_history)
    if situation.entries or situation.outputs >= values.many_outputs:
        reason = f"{values.plain_share:.0%} of the samples are plain, for the sake of the outputs."
        strategy = replace(
            strategy,
            screens=False,
            plain_share=values.plain_share,
            reasons=(*strategy.reasons, reason),
        )
    if situation.limited_entries or min(situation.outputs, situation.modes) >= values.many_outputs:
        share = min(max(values.search_share, values.least_search_calls / situation.remaining), 1)
        initializers = ("entries", *strategy.initializers)
        strategy = replace(strategy, initializers=initializers, search_share=share)
    return strategy


def _plain(situation: Situation) -> SamplingStrategy:
    return SamplingStrategy(
        "sobol", "proposal", probes_loss=situation.has_loss and not situation.measurements
    )


def _without_surrogate(situation: Situation) -> SamplingStrategy:
    """Real samples at any budget: after a search, after fits to the entries alone, or plain."""
    fewest = tuning().strategy.fewest_search_calls
    if situation.limited_entries and not situation.has_further_targets:
        fewest = max(fewest, tuning().entries.search_calls_per_input * situation.inputs)
        if situation.remaining < fewest:
            return _serving_all_that_is_asked(SamplingStrategy("importance", "proposal"), situation)
    return _importance(situation) if situation.remaining >= fewest else _plain(situation)


def _surrogate(situation: Situation) -> SamplingStrategy:
    values = tuning().strategy
    strategy = SamplingStrategy("surrogate", "predictions", ("active-learning",))
    if situation.method != "auto":
        return strategy
    if situation.left_over_runs:  # they may have used up the budget, which a fallback then renews
        would_sample = situation.budget >= values.direct_budget
        return replace(strategy, fallback_calls=0 if would_sample else math.inf)
    # A hundred real samples can check a system's probability, but no curve, and no ratio.
    screens = not situation.has_further_targets
    if situation.blur >= values.strong_blur:  # a search by slopes would do no better
        return replace(strategy, screens=screens, only_aims=screens)
    return replace(
        strategy,
        screens=screens,
        only_aims=screens and situation.budget >= values.direct_budget,
        fallback_calls=values.fewest_fallback_calls,
    )


def _additive_model_can_aim(situation: Situation) -> bool:
    """Whether it is nearly exact, and the calls are too few to find failure without it."""
    values = tuning().strategy
    return (
        situation.additive_misfit <= values.exact_misfit
        and situation.components == 1
        and situation.inputs > values.many_inputs / 2
        and values.fewest_search_calls <= situation.remaining
        and situation.remaining < values.starved_calls * situation.inputs
        and uses(Mechanism.ADDITIVE_AIM)
    )


def _calls(situation: Situation) -> str:
    """The calls that decide between a surrogate and sampling, as the subject of a sentence."""
    if not situation.kept_for_indices:
        return f"A budget of {situation.budget:,.0f} calls"
    return (
        f"The total indices take {situation.kept_for_indices:,} calls, and the rest of the budget, "
        f"{situation.budget:,.0f} calls,"
    )


def _has_no_failure(situation: Situation) -> str | None:
    if situation.has_failure or situation.method in DESIGNS:
        return None
    return "The study defines no failure, so plain samples serve best."


def _needs_real_samples(situation: Situation) -> str | None:
    if situation.method != "auto" or not situation.needs_real_samples:
        return None
    what = f"{situation.entries:,} entries of the arrays" if situation.entries else "loss"
    return f"No surrogate would predict the {what}, so all the samples are real."


def _has_left_over_runs(situation: Situation) -> str | None:
    if situation.method not in ("auto", "surrogate") or situation.surrogate_failed:
        return None
    if not situation.left_over_runs:
        return None
    return (
        f"Another version chose other points, so {situation.left_over_runs:,} finished runs in "
        "the journal cannot be weighted. They can still train a surrogate."
    )


def _names_a_method(situation: Situation) -> str | None:
    return None if situation.method == "auto" else f"The study asks for {situation.method}."


def _surrogate_failed(situation: Situation) -> str | None:
    if not situation.surrogate_failed:
        return None
    return "A surrogate proved unreliable, so the remaining calls sample directly."


def _has_supplied_runs(situation: Situation) -> str | None:
    if not situation.supplied_runs:
        return None
    return f"The {situation.supplied_runs:,} finished runs that were given can train a surrogate."


def _has_no_slopes(situation: Situation) -> str | None:
    values = tuning().strategy
    if situation.has_further_targets:
        return None
    if situation.blur >= values.strong_blur and situation.active_inputs <= values.most_noisy_inputs:
        return "The model is too noisy for slopes, so a surrogate aims real samples."
    learnable = situation.active_inputs <= values.many_inputs
    is_modest = values.direct_budget <= situation.budget <= values.most_for_rough
    if situation.has_jumps and learnable and is_modest:
        return "The model jumps where slopes cannot show it, so a surrogate aims real samples."
    return None


def _has_ample_budget(situation: Situation) -> str | None:
    if situation.budget < tuning().strategy.direct_budget:
        return None
    return f"{_calls(situation)} is enough to sample directly."


def _has_an_axis(situation: Situation) -> str | None:
    if not situation.positions or situation.remaining < tuning().strategy.fewest_search_calls:
        return None
    return f"Each of the {situation.positions:,} positions would need a surrogate of its own."


def _has_many_measurements(situation: Situation) -> str | None:
    values = tuning().strategy
    if situation.measurements < values.many_measurements:
        return None
    if situation.remaining < values.fewest_updating_calls:
        return None
    return f"Each of the {situation.measurements:,} measurements would need a surrogate of its own."


def _has_many_additive_inputs(situation: Situation) -> str | None:
    many = situation.active_inputs > tuning().strategy.many_inputs
    if not (many and _additive_model_can_aim(situation)):
        return None
    return (
        f"A surrogate of {situation.active_inputs:,} inputs would only learn again what the point "
        "estimates already show."
    )


def _has_small_budget(situation: Situation) -> str:
    needed = tuning().strategy.direct_budget
    return f"{_calls(situation)} is under the {needed:,} that direct sampling needs."


class _Rule(NamedTuple):
    """`reason` gives a sentence if the rule applies, and `build` then gives its strategy."""

    reason: Callable[[Situation], str | None]
    build: Callable[[Situation], SamplingStrategy]


_RULES = (
    _Rule(_has_no_failure, _plain),
    _Rule(_needs_real_samples, _without_surrogate),
    _Rule(_has_left_over_runs, _surrogate),
    _Rule(_names_a_method, _named),
    _Rule(_surrogate_failed, _importance),
    _Rule(_has_supplied_runs, _surrogate),
    _Rule(_has_no_slopes, _surrogate),
    _Rule(_has_ample_budget, _importance),
    _Rule(_has_an_axis, _importance),
    _Rule(_has_many_measurements, _importance),
    _Rule(_has_many_additive_inputs, _importance),
    _Rule(_has_small_budget, _surrogate),
)
