"""The point estimate stage."""

from pemsens.collect.runs import RunLog
from pemsens.core.doubts import MOMENTS_UNAVAILABLE
from pemsens.core.evaluations import Array, Stage
from pemsens.core.records import Moments
from pemsens.errors import InputError
from pemsens.pem.adaptive import choose_scheme
from pemsens.pem.cut_model import CutModel
from pemsens.pem.rule import Rule
from pemsens.pem.schemes import MAX_COORDINATES, make_rule, summarize

MOST_FOR_REMEDIES = 1000
KEPT_FOR_TAIL_CHECK = 40


def estimate_moments(log: RunLog, rule: Rule | None) -> tuple[Moments | None, CutModel | None]:
    """By the chosen scheme's `rule`, or else by `auto`, which also gives its model of the cuts."""
    scheme, inputs = log.problem.spec.moments.chosen, log.problem.inputs
    if rule is not None:
        moments, doubts = summarize(
            scheme, inputs, rule, log.run(rule.points, Stage.MOMENTS).response
        )
        log.doubts += doubts
        return moments, None
    if scheme == "none":
        return None, None

    def respond(x: Array, probing: bool) -> Array:
        return log.run(x, Stage.PROBE if probing else Stage.MOMENTS, tolerant=probing).response

    chosen = choose_scheme(inputs, respond, *_allowances(log))
    if chosen:
        log.doubts += chosen[1]
        return chosen[0], chosen[2]
    cause = f"need {2 * len(inputs) + 1:,} calls or more, which is too many here"
    if log.problem.spec.sampling.chosen == "none":
        raise InputError(f"sampling.budget: Point estimates {cause}.")
    log.doubts.append(MOMENTS_UNAVAILABLE(cause=f"they {cause}. The sampled moments stand alone"))
    return None, None


def chosen_rule(log: RunLog) -> Rule | None:
    """The rule of a scheme chosen by name, checked against the budget before any call."""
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


def _allowances(log: RunLog) -> tuple[float, float]:
    """The most calls for the plain cuts, and the most in all if remedies are needed."""
    sampling, n = log.problem.spec.sampling, len(log.problem.inputs)
    spare = min(log.remaining - (sampling.samples or 0), MAX_COORDINATES // n)
    ample = max(MOST_FOR_REMEDIES - KEPT_FOR_TAIL_CHECK, 0 if log.costly else 20 * n)
    if sampling.chosen == "none":
        return spare, min(ample, spare - min(KEPT_FOR_TAIL_CHECK, spare / 4))
    if sampling.samples:
        return spare, min(spare, ample, sampling.samples / 10 if log.costly else ample)
    return min(spare, log.remaining / 4), min(spare, ample, log.remaining / 10)
