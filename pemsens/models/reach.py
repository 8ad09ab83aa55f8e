"""Whether Python files plainly read nothing but their arguments and named environment variables."""

import ast
import os
import re
from collections.abc import Sequence
from pathlib import Path

_PLAIN_MODULES = {"__future__", "cmath", "collections", "dataclasses", "functools", "itertools"}
_PLAIN_MODULES |= {"math", "numpy", "operator", "os", "scipy", "time", "typing"}
_READING = re.compile(
    r"_*(load|read|open|exec|eval|import|input|fromfile|fromregex|genfrom|recfrom|memmap|ctypes"
    r"|getattr|globals|builtins|random|DataSource|datasets|f2py).*|io|lib"
)


def surroundings(sources: Sequence[Path]) -> dict[str, str] | None:
    """The environment variables that they read; None if they may read anything else."""
    local = {path.stem for path in sources} | {path.parent.name for path in sources[1:]}
    found: dict[str, str] = {}
    for source in sources:
        waiting: list[ast.AST] = [ast.parse(source.read_bytes())]
        while waiting:
            node = waiting.pop()
            match node:
                case ast.Call(ast.Name("open"), [_, ast.Constant("a" | "w"), *_]):
                    waiting += node.args
                case ast.Call(called, [ast.Constant(str(name)), *rest]) if ast.unparse(called) in (
                    "os.environ.get",
                    "os.getenv",
                ):
                    found[name] = os.environ.get(name, "")
                    waiting += rest
                case ast.Call(called) if ast.unparse(called) == "time.sleep":
                    pass  # how long it waits changes no result
                case _ if _reads(node, local):
                    return None
                case _:
                    waiting += ast.iter_child_nodes(node)
    return found


def _reads(node: ast.AST, local: set[str]) -> bool:
    match node:
        case ast.Import(names):
            renamed = any(alias.name.startswith("os") and alias.asname for alias in names)
            return renamed or not all(_is_plain(alias.name, local) for alias in names)
        case ast.ImportFrom(module, names):
            named = any(_READING.fullmatch(alias.name) for alias in names)
            return named or module == "os" or not _is_plain(module or "", local)
        case ast.Name(name) | ast.Attribute(_, name):
            return name == "os" or bool(_READING.fullmatch(name))
    return False


def _is_plain(module: str, local: set[str]) -> bool:
    first, *rest = module.split(".")
    return first in _PLAIN_MODULES | local and not any(map(_READING.fullmatch, rest))
