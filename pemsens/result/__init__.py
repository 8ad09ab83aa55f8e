"""The result, and the same as sentences and tables."""

from pemsens.result.result import Result

__all__ = ["Result"]
