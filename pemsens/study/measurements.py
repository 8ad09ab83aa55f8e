from typing import Any


def resolve_fitted(settings: Any, spec: Any, folder: Any) -> Any:
    return {}
