"""The failure event: a threshold on the response, or modes combined by `failure.when`."""

import re
from collections.abc import Collection
from typing import NoReturn

from pemsens.core.events import AtLeast, Event, Threshold, mode_failure
from pemsens.errors import InputError, suggest
from pemsens.study.schema import FailureSpec

MAX_DEPTH = 30  # of nested gates, which keeps the parser well within Python's recursion limit
_GATES = ("any", "all", "at_least")
_END = ""  # the token after the last one
_ENTRY = re.compile(r"""\b([^\W\d]\w*+)\[ *(?:([0-9]{1,9})|"([^"\n]*)"|'([^'\n]*)') *\]""")
_EXAMPLE = "Write it like any(a, all(b, c)) or at_least(2, a, b, c)."


def event_of(failure: FailureSpec, modes: Collection[str]) -> Event:
    """The event that [failure] describes. Modes form a series system unless it says otherwise."""
    if not modes:
        if failure.when is not None:
            raise InputError(
                "failure.when: it combines modes, and the study has no [modes] or [limits]."
            )
        if failure.above is not None:
            return Threshold(failure.above or 0.0, above=True)
        return Threshold(failure.below or 0.0)
    for key in ("below", "above"):
        if getattr(failure, key) is not None:
            raise InputError(
                f"failure.{key}: with [modes] or [limits], each holds its own limit. Write this "
                "one as a mode, and combine them with failure.when."
            )
    text = f"any({', '.join(modes)})" if failure.when is None else failure.when
    parser = _Parser(text, modes)
    event = parser.event(depth=0)
    parser.expect(_END)
    return event


def entries_in(when: str) -> dict[str, tuple[str, int | str]]:
    """The output and the number or label of each entry that `failure.when` names, by that name."""
    return {
        match[0]: (match[1], int(match[2]) if match[2] else match[3] or match[4] or "")
        for match in _ENTRY.finditer(when)
    }


class _Parser:
    """A recursive-descent parser of `failure.when`.

    event = mode | "any(" events ")" | "all(" events ")" | "at_least(" count "," events ")"
    """

    def __init__(self, text: str, modes: Collection[str]):
        self.modes = modes
        # The next token is the last. A second end lets the parser look past the first.
        self.tokens = [
            _END,
            _END,
            *reversed([m[0] for m in re.finditer(rf"{_ENTRY.pattern}|\w+|\S", text)]),
        ]

    def refuse(self, fault: str) -> NoReturn:
        raise InputError(f"failure.when: {fault}")

    def unexpected(self, wanted: str, token: str) -> NoReturn:
        self.refuse(f"expected {wanted}, but found {_in_words(token)}. {_EXAMPLE}")

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token != wanted:
            self.unexpected(_in_words(wanted), token)

    def event(self, depth: int) -> Event:
        """Read a mode or a gate."""
        name = self.tokens.pop()
        if not re.match(r"[^\W\d]", name):
            self.unexpected("the name of a mode", name)
        if self.tokens[-1] == "(":
            return self.gate(name, depth + 1)
        if name not in self.modes:
            self.refuse(f"there is no mode '{name[:60]}'. {suggest(name, self.modes)}")
        return mode_failure(name)

    def gate(self, name: str, depth: int) -> Event:
        """Read the brackets that follow a gate's name."""
        if name not in _GATES:
            self.refuse(f"'{name[:60]}' does not combine modes. {suggest(name, _GATES)}")
        if depth > MAX_DEPTH:
            self.refuse(f"it is nested more than {MAX_DEPTH} deep.")
        self.expect("(")
        count = self.count() if name == "at_least" else 1
        parts = [self.event(depth)]
        while self.tokens[-1] == ",":
            self.tokens.pop()
            parts.append(self.event(depth))
        self.expect(")")
        if not 1 <= count <= len(parts):
            self.refuse(f"at_least({count}, …) needs a count from 1 to its {len(parts)} part(s).")
        if name == "at_least" and len(set(parts)) < len(parts):
            twice = next(part for part in parts if parts.count(part) > 1)
            self.refuse(f"at_least names {twice} twice, which would count it twice.")
        if len(parts) == 1:
            return parts[0]
        return AtLeast(len(parts) if name == "all" else count, tuple(parts))

    def count(self) -> int:
        """Read the number that opens at_least, and its comma."""
        token = self.tokens.pop()
        if not re.fullmatch("[0-9]{1,9}", token):
            self.unexpected("a whole number first in at_least", token)
        self.expect(",")
        return int(token)


def _in_words(token: str) -> str:
    return "the end" if token == _END else f"'{token[:60]}'"
