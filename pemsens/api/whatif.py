"""The result under other input distributions, by reweighting its samples."""

from collections.abc import Mapping
from typing import Any

from pemsens.answer.follow_up import require_samples
from pemsens.answer.scenarios import Sweep, with_changes
from pemsens.errors import InputError
from pemsens.result import Result
from pemsens.study.changes import is_sweep
from pemsens.study.validation import plain_settings

MOST_SCENARIOS = 200  # values on one curve


def whatif(
    result: Result, changes: Mapping[str, Any] | None = None, *, families: bool = False
) -> Result:
    """Answer a changed study from the samples of a result, without model calls.

    Parameters
    ----------
    result
        A result that holds samples, from `run`, `analyze` or `load`.
    changes
        New values by dotted key, such as ``{"variables.R.std": 40}``. The variables, correlations,
        constants, modes, limits, loss, failure, regions and observations may change. One key may
        have a list of values, which gives a curve.
    families
        Also try each family of distributions that a fitted variable's measurements allow.

    Returns
    -------
    Result
        The result under the changed study. Its `whatif` has the earlier P_f, the curve and the
        families.

    Raises
    ------
    InputError
        If the samples cannot support the change; or if it sets a constant that nothing uses, or
        that the function, program or server could have used.
    """
    require_samples(result)
    # None takes a constant away. For any other key it means that nothing is asked.
    removed = {
        key: None
        for key, value in (changes or {}).items()
        if value is None and key.startswith("constants")
    }
    changes = plain_settings(changes or {}) | removed
    if not changes and not families:
        raise InputError("Say what to change, such as variables.R.std=40, or ask for families.")
    swept = [key for key, value in changes.items() if is_sweep(key, value)]
    if len(swept) > 1:
        raise InputError(f"Only one key may have a list of values, not {' and '.join(swept)}.")
    sweep = Sweep(swept[0], changes[swept[0]]) if swept else None
    if sweep and not 0 < len(sweep.values) <= MOST_SCENARIOS:
        raise InputError(f"{sweep.key}: give from 1 to {MOST_SCENARIOS} values.")
    single = {key: value for key, value in changes.items() if key not in swept}
    return with_changes(result, single, sweep, families)
