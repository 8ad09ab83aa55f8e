"""Other libraries' laws as the keys of a variable, so that a report needs none of them."""

from collections.abc import Mapping
from typing import Any

from pemsens.errors import InputError
from pemsens.inputs.families import PARAMETER_NAMES
from pemsens.study.foreign import openturns_laws, scipy_laws

_BUILT_IN = (str, int, float, dict, list, tuple, type(None))
_LIBRARIES = {"scipy": scipy_laws.settings_of, "openturns": openturns_laws.settings_of}


def settings_of(value: Any) -> dict[str, Any] | None:
    """None for anything but a law. No library is loaded to find that out."""
    if isinstance(value, _BUILT_IN):
        return None
    homes = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return next((_LIBRARIES[home](value) for home in homes & _LIBRARIES.keys()), None)


def extended(law: dict[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """With keys such as unit, tests or along, which apply to the law as it was given."""
    fixed = PARAMETER_NAMES | law.keys() | ({"shift"} if "truncate" in law else set())
    for key in (fixed - {"source"}) & more.keys():
        raise InputError(f"{key}: the law that was given as the distribution already fixes this.")
    return {**law, **more}
