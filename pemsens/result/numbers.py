"""Numbers and estimates as text."""

from pemsens.core.records import Failure, Form

MISSING = "–"  # in place of a number that does not exist


def number(value: float | None, digits: int = 4) -> str:
    """A number to so many significant digits, with no exponent below ten million."""
    if value is None:
        return MISSING
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def probability(value: float | None) -> str:
    """A probability, with an exponent if it is small and more digits if it is near 1."""
    if value and value < 0.01:
        return f"{value:.2e}".replace("e-0", "e-")
    return number(value, 6 if value and value > 0.99 else 3)


def percent(share: float) -> str:
    """A share as a percentage with two digits."""
    return f"{share:.0%}" if share >= 0.095 else f"{number(100 * share, 2)}%"


def answer(failure: Failure | None) -> str:
    """P_f with its interval and β, or its bound."""
    if failure is None:
        return "No estimate of P_f: neither sampling nor point estimates gave one."
    low, high = failure.interval or (None, None)
    if failure.probability is None:
        if not high:
            return "P_f is unknown"
        how = "predicted" if failure.source == "surrogate" else "seen"
        return f"P_f < {probability(high)} (95% bound; no failure {how})"
    if failure.interval:
        trust = f"95% interval {probability(low)} to {probability(high)}"
    else:
        trust = f"unchecked: {failure.reconstruction} from moments"
    index = "" if failure.reliability_index is None else f", β = {failure.reliability_index:.3f}"
    return f"P_f = {probability(failure.probability)} ({trust}){index}"


def form_answer(form: Form) -> str:
    """FORM's P_f and β, which have no interval; or why there are none."""
    if not form.converged:
        return f"FORM did not converge. {form.reason}"
    return (
        f"P_f = {probability(form.probability)} (unchecked: FORM), β = {form.reliability_index:.3f}"
    )
