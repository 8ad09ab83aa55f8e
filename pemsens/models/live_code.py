"""Digests of a function given from Python: its code, the values that it captures, and its files.

Its pickle would not do: that changes with each notebook session, and names a helper module
without its contents. Journals store these digests, so what enters them must never change.
"""

import contextlib
import dis
import hashlib
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pemsens.models.sources import PART_DIGITS, digest_files, local_sources

MOST_DEPTH = 60  # of nested objects, which keeps well within Python's limit on recursion
_PICKLE_PROTOCOL = 4
_LOADING_A_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
_LIBRARY_FOLDERS: list[str | Path] = [
    *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
    Path(__file__).parents[1],
]
# Attributes of a class that say nothing of what it computes.
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "_abc_impl"}
_BOOKKEEPING |= {"__slotnames__", "__dataclass_fields__", "__annotations__"}
_BOOKKEEPING |= {"__annotate__", "__annotate_func__", "__annotations_cache__"}  # from Python 3.14


def parts_of(function: Callable[..., Any]) -> dict[str, str]:
    """A digest of the function, of each global that it reads, and of each of the user's files."""
    digester = _Digester()
    digester.named_digests["the function"] = digester.digest(function, depth=0)
    # Another Python compiles the same source differently, so its digests get other names.
    version = f"(Python {sys.version_info.major}.{sys.version_info.minor})"
    parts = {f"{name} {version}": digest for name, digest in digester.named_digests.items()}
    files = {source for file in digester.files for source in local_sources(file)}
    return parts | {file.name: digest_files([file])[:PART_DIGITS] for file in sorted(files)}


class _Digester:
    """Digests an object by what it is made of, going into users' code but not into libraries.

    Attributes
    ----------
    named_digests
        The digest of each global that a user's function reads, so that a change can be named.
    files
        Those of the user's modules that were met.
    """

    def __init__(self) -> None:
        self.named_digests: dict[str, str] = {}
        self.files: set[Path] = set()
        self._digests: dict[int, str] = {}  # by the object's id
        self._kept_alive: list[Any] = []  # so that no other object is given the same id

    def digest(self, value: Any, depth: int) -> str:
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return repr(value)
        if id(value) not in self._digests and depth < MOST_DEPTH:
            self._kept_alive.append(value)
            self._digests[id(value)] = "itself"  # for an object that contains itself
            digest = hashlib.sha256(type(value).__name__.encode())
            with contextlib.suppress(Exception):  # what cannot be seen is left to a repeated run
                for member in self._members(value, depth + 1):
                    digest.update(self.digest(member, depth + 1).encode() + b",")
            self._digests[id(value)] = digest.hexdigest()[:PART_DIGITS]
        return self._digests.get(id(value), "")

    def _members(self, value: Any, depth: int) -> Iterator[Any]:
        """The values that an object is made of, in an order that is the same in every process."""
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield value.shape
            yield hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(self.digest(item, depth) for item in value)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, types.ModuleType):
            self._visit_module(value.__name__)
            yield value.__name__
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, types.FunctionType):
            yield from self._members_of_function(value, depth)
        elif isinstance(value, type):
            yield value.__qualname__
            if self._visit_module(value.__module__):
                yield value.__bases__
                yield from (item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
        elif isinstance(value, property):
            yield value.fget
        elif hasattr(value, "__wrapped__"):
            yield value.__wrapped__
        else:
            reduced = value.__reduce_ex__(_PICKLE_PROTOCOL)
            for member in [reduced] if isinstance(reduced, str) else reduced:
                yield list(member) if isinstance(member, Iterator) else member

    def _members_of_function(self, function: types.FunctionType, depth: int) -> Iterator[Any]:
        """Its closure, code and defaults. The globals that it reads get digests of their own."""
        yield [cell.cell_contents for cell in function.__closure__ or ()]
        if not self._visit_module(function.__globals__.get("__name__")):
            yield function.__qualname__
            return
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        for instruction in _instructions(function.__code__):
            name = instruction.argval
            if instruction.opname == "IMPORT_NAME":
                self._visit_module(name.partition(".")[0])
            elif instruction.opname in _LOADING_A_GLOBAL and name in function.__globals__:
                digest = self.digest(function.__globals__[name], depth)
                # Two modules may each have a global of this name.
                combined = (self.named_digests.get(name, "") + digest).encode()
                self.named_digests[name] = hashlib.sha256(combined).hexdigest()[:PART_DIGITS]

    def _visit_module(self, module: str | None) -> bool:
        """Whether it is the user's script, notebook or module. If so, its files are noted."""
        if module in (None, "__main__"):
            return True
        try:
            spec = importlib.util.find_spec(module or "")
        except (ImportError, ValueError):
            return True
        if spec is None:
            return True
        if not (spec.origin and spec.has_location):  # built into Python
            return False
        file = Path(spec.origin)
        if "site-packages" in file.parts or any(map(file.is_relative_to, _LIBRARY_FOLDERS)):
            return False
        self.files |= set(file.parent.rglob("*.py")) if file.stem == "__init__" else {file}
        return True


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """The bytecode of a function, and of the functions and classes that it defines."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
