"""The methods that have no meaning for a stochastic model, or where a failed run is a failure.

Both kinds of study need samples: P_f then has a part that no smooth margin of the inputs shows.
"""

from pemsens.errors import InputError
from pemsens.study.problem import Problem


def why_samples_are_needed(problem: Problem) -> str | None:
    """What a method misses here if it sees only a smooth margin, as the end of a sentence."""
    if problem.is_stochastic:
        return "cannot allow for a stochastic model's own randomness"
    if problem.counts_failed_runs:
        return 'cannot count the runs without a result, as model.on_error = "failure" asks'
    return None


def require_suited_methods(problem: Problem) -> None:
    """Raise an InputError that says what would do instead, if the study asks for such a method."""
    flaw = why_samples_are_needed(problem)
    if not flaw:
        return
    spec = problem.spec
    if spec.form and spec.form.enabled:
        raise InputError(f"form: a design point {flaw}. Remove [form], and use sampling alone.")
    if spec.sampling.chosen == "none":
        raise InputError(f"sampling.method: point estimates alone {flaw}. Use the method auto.")
    if not problem.is_stochastic:
        return
    if spec.moments.chosen not in ("auto", "none"):
        raise InputError(
            f"moments.scheme: {spec.moments.chosen} {flaw}. Remove [moments]: the samples give "
            "the moments."
        )
    if spec.indices and spec.indices.enabled:
        raise InputError(
            "indices: every input's total index would include a stochastic model's own "
            "randomness. Remove [indices]: first-order ones come anyway."
        )
