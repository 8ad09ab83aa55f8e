"""The result, and the same as sentences and tables."""

from pemsens.result import summary  # noqa: F401 (it registers how results are shown)
from pemsens.result.result import Result

__all__ = ["Result"]
