"""The stage of the point estimates: moments of the response and of each mode's margin."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.core.doubts import MOMENTS_UNAVAILABLE
from pemsens.core.quantities import Key
from pemsens.core.runs import Array, Stage
from pemsens.errors import InputError
from pemsens.evidence import MarginInformation
from pemsens.pem import additivity
from pemsens.pem.adaptive import PROBES, STARTING_ORDERS, choose_schemes
from pemsens.pem.rule import Rule
from pemsens.pem.schemes import MAX_COORDINATES, make_rule, obstacle, summarize
from pemsens.pem.zhao_ono import Grid
from pemsens.sampling.tuning import tuning

MOST_FOR_REMEDIES = 1000  # calls; a better scheme that costs more is dearer than sampling
CHEAP_REMEDIES_PER_INPUT = 20  # calls, where the model takes arrays
KEPT_FOR_TAIL_PROBE = 40


class _Allowance(NamedTuple):
    """The most calls for the `plain` decomposition, with `remedies` for its flaws, and in all."""

    plain: float
    remedies: float
    spare: float


def chosen_rule(log: RunLog) -> Rule | None:
    """The rule of a scheme that the study names, checked against the budget before any call."""
    spec = log.problem.spec.moments
    if spec.chosen in ("auto", "none"):
        return None
    rule = make_rule(spec.chosen, log.problem.inputs, spec.points)
    if len(rule.points) > log.remaining:
        raise InputError(
            f"moments.scheme: {spec.chosen} needs {len(rule.points):,} model calls, and the budget "
            f"is {log.remaining:,}. Raise sampling.budget, or choose hong-2n+1 or auto."
        )
    return rule


def estimate_moments(log: RunLog, rule: Rule | None) -> dict[Key, MarginInformation]:
    """The moments of each quantity that has them, by a named scheme's `rule` or else by `auto`."""
    scheme = log.problem.spec.moments.chosen
    keys = log.evaluator.model.responses.with_moments
    is_for_limits = log.problem.spec.limits and (rule or log.problem.spec.sampling.chosen == "none")
    if scheme == "none" or not (keys or is_for_limits):
        return {}
    if rule is None:
        return _estimate_automatically(log, keys)
    quantities = log.run(rule.points, Stage.MOMENTS).quantities
    estimates = {}
    for key in keys:
        moments, doubts = summarize(scheme, log.problem.inputs, rule, quantities[key])
        estimates[key] = MarginInformation(moments=moments, doubts=tuple(doubts))
    return estimates


def _estimate_automatically(log: RunLog, keys: list[Key]) -> dict[Key, MarginInformation]:
    """The moments by the schemes that probes show to suit. The additive model goes to the log."""
    problem = log.problem
    inputs = problem.inputs
    will_sample = problem.spec.sampling.chosen != "none"

    def respond(x: Array, probing: bool) -> Array:
        rows = log.run(x, Stage.PROBE if probing else Stage.MOMENTS, tolerant=probing)
        # With only limits, a constant stands in, so that the points and the probes are still run.
        return np.column_stack([rows.quantities[key] for key in keys] or [np.zeros(len(x))])

    # A scheme's points say nothing of a model's own randomness.
    if will_sample and (problem.is_stochastic or not problem.has_plain_inputs):
        return {}
    if reason := obstacle(inputs):
        if not will_sample:
            raise InputError(f"sampling.method: {reason}. Use the method auto.")
        log.doubts.append(MOMENTS_UNAVAILABLE(cause=f"{reason}. The sampled moments stand alone"))
        return {}
    allowance = _allowance(log)
    if will_sample and not problem.spec.sampling.samples:
        allowance = _what_they_repay(log, allowance, lambda u: respond(inputs.from_normal(u), True))
    if outcomes := choose_schemes(inputs, respond, max(len(keys), 1), *allowance):
        if not problem.modes:
            log.additive_model = outcomes[0].model
        return {
            key: MarginInformation(moments=outcome.moments, doubts=tuple(outcome.doubts))
            for key, outcome in zip(keys, outcomes, strict=False)
        }
    cause = f"need {2 * len(inputs) + 1:,} calls or more, which is too many here"
    if not will_sample:
        raise InputError(f"sampling.budget: Point estimates {cause}.")
    log.doubts.append(MOMENTS_UNAVAILABLE(cause=f"they {cause}. The sampled moments stand alone"))
    return {}


def _allowance(log: RunLog) -> _Allowance:
    """Beside sampling, the point estimates get a quarter of the calls, and a tenth for remedies."""
    sampling = log.problem.spec.sampling
    n = len(log.problem.inputs)
    spare = min(log.remaining - (sampling.samples or 0), MAX_COORDINATES // n)
    ample = MOST_FOR_REMEDIES - KEPT_FOR_TAIL_PROBE
    if not log.costly:
        ample = max(ample, CHEAP_REMEDIES_PER_INPUT * n)
    if sampling.chosen == "none":
        return _Allowance(spare, min(ample, spare - min(KEPT_FOR_TAIL_PROBE, spare / 4)), spare)
    if sampling.samples:
        share = sampling.samples / 10 if log.costly else ample
        return _Allowance(spare, min(spare, ample, share), spare)
    plain = log.remaining / 4
    if n > tuning().strategy.many_inputs and log.remaining >= 6 * n:
        # With many inputs, the additive model is the only cheap model that a small budget can buy.
        plain = max(plain, 2 * n + 1 + PROBES)
    return _Allowance(min(spare, plain), min(spare, ample, log.remaining / 10), spare)


def _what_they_repay(
    log: RunLog, allowance: _Allowance, respond: Callable[[Array], Array]
) -> _Allowance:
    """The allowance, cut down if it is a large part of the budget and a few probes show why not.

    Point estimates repay their calls where their additive model is good enough to aim the sampling.
    Otherwise the samples give better moments, and every call more makes P_f more precise.
    """
    values = tuning().strategy
    inputs = log.problem.inputs
    modest = max(values.moments_share * log.remaining, values.modest_moments)
    costs = [Grid(inputs, order).decomposition.calls for order in STARTING_ORDERS]
    affordable = [cost for cost in costs if cost <= allowance.plain]
    if max(affordable, default=0) <= modest:
        return allowance
    misfit = values.screening_misfit
    if values.probing_share * log.remaining >= additivity.CALLS:
        misfit = additivity.interaction_misfit(respond, len(inputs))
    if misfit <= values.promising_misfit:
        return allowance._replace(spare=allowance.spare - additivity.CALLS)
    # A surrogate gains even from a rough one, which shows the inputs that do nothing.
    helps = log.remaining < values.direct_budget and misfit <= values.screening_misfit
    if min(affordable) > max(modest, values.most_unrepaid_moments) and not helps:
        return _Allowance(0, 0, 0)
    plain = max(modest, min(affordable) + PROBES)
    return _Allowance(min(plain, allowance.plain), 0, allowance.spare - additivity.CALLS)
