"""The point estimate stage."""

from pemsens.engine.ledger import Ledger
from pemsens.errors import InputError
from pemsens.evaluations import Array, Stage
from pemsens.pem.adaptive import choose_scheme
from pemsens.pem.cut_model import CutModel
from pemsens.pem.rule import Rule
from pemsens.pem.schemes import MAX_COORDINATES, make_rule, summarize
from pemsens.records import Moments

MOST_FOR_REMEDIES = 1000
KEPT_FOR_TAIL_CHECK = 40


def estimate_moments(ledger: Ledger, rule: Rule | None) -> tuple[Moments | None, CutModel | None]:
    """By the chosen scheme's `rule`, or else by `auto`, which also gives its model of the cuts."""
    scheme, inputs = ledger.problem.spec.moments.chosen, ledger.problem.inputs
    if rule is not None:
        moments, doubts = summarize(
            scheme, inputs, rule, ledger.respond(rule.points, Stage.MOMENTS)
        )
        ledger.doubts += doubts
        return moments, None
    if scheme == "none":
        return None, None

    def respond(x: Array, probing: bool) -> Array:
        return ledger.respond(x, Stage.PROBE if probing else Stage.MOMENTS, tolerant=probing)

    chosen = choose_scheme(inputs, respond, *_allowances(ledger))
    if chosen:
        ledger.doubts += chosen[1]
        return chosen[0], chosen[2]
    message = f"Point estimates need {2 * len(inputs) + 1:,} calls or more, which is too many here."
    if ledger.problem.spec.sampling.chosen == "none":
        raise InputError(f"sampling.budget: {message}")
    ledger.doubt("moments-unavailable", f"{message} The sampled moments stand alone.")
    return None, None


def chosen_rule(ledger: Ledger) -> Rule | None:
    """The rule of a scheme chosen by name, checked against the budget before any call."""
    spec = ledger.problem.spec.moments
    if spec.chosen in ("auto", "none"):
        return None
    rule = make_rule(spec.chosen, ledger.problem.inputs, spec.points)
    if len(rule.points) > ledger.remaining:
        raise InputError(
            f"moments.scheme: {spec.chosen} needs {len(rule.points):,} model calls, and the budget "
            f"is {ledger.remaining:,}. Raise sampling.budget, or choose hong-2n+1 or auto."
        )
    return rule


def _allowances(ledger: Ledger) -> tuple[float, float]:
    """The most calls for the plain cuts, and the most in all if remedies are needed."""
    sampling, n = ledger.problem.spec.sampling, len(ledger.problem.inputs)
    spare = min(ledger.remaining - (sampling.samples or 0), MAX_COORDINATES // n)
    ample = max(MOST_FOR_REMEDIES - KEPT_FOR_TAIL_CHECK, 0 if ledger.costly else 20 * n)
    if sampling.chosen == "none":
        return spare, min(ample, spare - min(KEPT_FOR_TAIL_CHECK, spare / 4))
    if sampling.samples:
        return spare, min(spare, ample, sampling.samples / 10 if ledger.costly else ample)
    return min(spare, ledger.remaining / 4), min(spare, ample, ledger.remaining / 10)
