"""Localized sensitivity and reliability analysis."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pemsens.errors import AnalysisError, InputError, ModelError, PemsensError

if TYPE_CHECKING:
    from pemsens.api.analyze import analyze
    from pemsens.api.design import design
    from pemsens.api.fit import fit
    from pemsens.api.plan import plan
    from pemsens.api.point_estimate import point_estimate
    from pemsens.api.points import points
    from pemsens.api.run import run
    from pemsens.api.update import update
    from pemsens.api.whatif import whatif
    from pemsens.report.export import export
    from pemsens.report.figures import figures
    from pemsens.report.hdf5 import load, save
    from pemsens.result import Result
    from pemsens.study.files import load_study
    from pemsens.study.study import Study

__version__ = "0.2.0"
__all__ = [
    "AnalysisError",
    "InputError",
    "ModelError",
    "PemsensError",
    "Result",
    "Study",
    "analyze",
    "design",
    "export",
    "figures",
    "fit",
    "load",
    "load_study",
    "plan",
    "point_estimate",
    "points",
    "run",
    "save",
    "update",
    "whatif",
]

# Each name loads on first use, so that a command or a worker imports only what it needs.
_HOMES = {
    "Result": "result",
    "Study": "study.study",
    "analyze": "api.analyze",
    "design": "api.design",
    "export": "report.export",
    "figures": "report.figures",
    "fit": "api.fit",
    "load": "report.hdf5",
    "load_study": "study.files",
    "plan": "api.plan",
    "point_estimate": "api.point_estimate",
    "points": "api.points",
    "run": "api.run",
    "save": "report.hdf5",
    "update": "api.update",
    "whatif": "api.whatif",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pemsens' has no attribute '{name}'")
        return getattr(import_module(f"pemsens.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
