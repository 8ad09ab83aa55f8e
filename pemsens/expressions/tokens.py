"""Cuts the text of an expression into tokens, forgiving what a word processor does to it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pemsens.core.text import DASHES, PLAIN_SPACES

# One for one, so that columns stay as the user counts them.
_TYPOGRAPHIC = str.maketrans(
    dict.fromkeys(DASHES, "-")
    | dict.fromkeys("×·⋅∙∗＊", "*")
    | dict.fromkeys(map(chr, PLAIN_SPACES), " ")
    | dict(zip("÷∕（），＋＝＜＞", "//(),+=<>", strict=True))
)
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!="}
_SUPERSCRIPTS = {"²": "2", "³": "3"}
_START_OF_OPERAND = re.compile(r"[^\S\n]*(?:[(\d.]|(?!(?:and|or)\b)[^\W\d])")
_TOKEN = re.compile(
    r"(?P<skip>[^\S\n]+|\#[^\n]*|\\\r?\n)"
    r"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"""|(?P<label>(?<=\[)(?:"[^"\n]*"|'[^'\n]*'))"""
    r"|(?P<end>[\n;])"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),=≤≥≠\[\]])"
    r"|(?P<foreign>.)"
)


@dataclass(frozen=True)
class Token:
    """One word of an expression, and where in the text it starts.

    Its `kind` is "number", "name", "label" (of an entry), "symbol", "end" (of a statement), "stop"
    (of the text), or "foreign" for a character that has no meaning.
    """

    kind: str
    text: str
    offset: int


def tokenize(text: str) -> Iterator[Token]:
    """The tokens, and then two stops, so that a parser can always look one ahead.

    A line break ends a statement, except inside brackets or after an operator.
    """
    depth = 0
    expects_operand = True
    for match in _TOKEN.finditer(text.translate(_TYPOGRAPHIC)):
        kind = match.lastgroup or ""
        word = match.group()
        if kind == "label":
            word = text[match.start() : match.end()]  # with any dash as it was typed
        if kind == "skip" or (kind == "end" and (depth > 0 or expects_operand)):
            continue
        if word in ("(", "["):
            depth += 1
        elif word in (")", "]"):
            depth -= 1
        # These words are operators only where a name could not stand, so a variable may have one.
        if word in ("and", "or") and not expects_operand:
            kind = "symbol"
        if word == "not" and expects_operand and _START_OF_OPERAND.match(text, match.end()):
            kind = "symbol"
        expects_operand = kind in ("symbol", "end") and word not in (")", "]")
        if word in _SUPERSCRIPTS:  # after a bracket; after a name, it is a part of that name
            yield Token("symbol", "**", match.start())
            yield Token("number", _SUPERSCRIPTS[word], match.start())
        else:
            yield Token(kind, _SPELLINGS.get(word, word), match.start())
    yield from [Token("stop", "", len(text))] * 2
