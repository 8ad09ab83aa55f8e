"""Explains a line of a study file that cannot be read, and works out what was meant.

Nothing is mended in silence: the user is shown the line as it should be written.
"""

import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

LONGEST_LINE = 400  # characters; a longer one is shown cut short, and not rewritten

_QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_KEY = r"""(?:"[^"]*"|[^\W\d][\w.-]*)"""
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_THOUSANDS = r"[+-]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d+)?"
_UNIT = r"[^\W\d][\w/^·]*|°\w?"


class _Rewrite(NamedTuple):
    """A `pattern` of a slip, the text that replaces a match, and the `rule` that was broken."""

    pattern: str
    replacement: str | Callable[[re.Match[str]], str]
    rule: str


def _plain(number: str, exponent: int = 0) -> str:
    """A number times a power of ten, as a study file spells it."""
    value = Decimal(number).scaleb(exponent)
    return f"{value:f}" if abs(value.adjusted()) < 7 else f"{value:e}"


def _without_thousands(match: re.Match[str]) -> str:
    return re.sub("[,' ]", "", match[0])


def _in_quotes(match: re.Match[str]) -> str:
    text = match[0].strip("\"'“”„‘’")
    return f"'{text}'" if re.search(r'[\\"]', text) else f'"{text}"'


# Each of these is tried on the whole line, outside its quotes and its comment.
_OF_A_LINE = (
    _Rewrite(r"^\s*(?://|%|!|;)", "#", "A comment starts with #."),
    _Rewrite(r"\s//\s", " # ", "A comment starts with #."),
    _Rewrite(r";\s*$", "", "A line does not end in a semicolon."),
    _Rewrite(r"^(\s*\[)([\w.]+)\s*$", r"\1\2]", "A heading has a bracket on each side."),
    _Rewrite(
        rf"((?:^|[{{,])\s*{_KEY})\s*(?::=?|==)\s*", r"\1 = ", "A key and its value have = between."
    ),
    _Rewrite(
        r"^(\s*)(\w+(?: +\w+)+)(?=\s*=)",
        lambda match: match[1] + "_".join(match[2].split()),
        "A name has no spaces.",
    ),
    _Rewrite(
        r"(^\s*|[{,]\s*)(\w*[^\x00-\x7f\W]\w*)(?=\s*=)",
        r'\1"\2"',
        "Put a name beyond ASCII in quotes.",
    ),
    _Rewrite(
        rf"(?<=[^\s,{{=])\s*;?\s+(?={_KEY}\s*=(?!=)[^{{]*\}})",
        ", ",
        "The entries within { } have a comma between them.",
    ),
    _Rewrite(r",(\s*\})", r"\1", "The last entry within { } has no comma after it."),
    _Rewrite(r"^([^{}]*\{[^{}]*[^{},\s]),?\s*$", r"\1 }", "A { is closed by a } on the same line."),
)
# Each of these is tried on a whole value that cannot be read. The first that matches serves.
_OF_A_VALUE = (
    _Rewrite(
        _THOUSANDS,
        _without_thousands,
        "A number has no thousands marks, and its decimal mark is a point.",
    ),
    _Rewrite(r"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)", r"\1.\2", "Write numbers with a decimal point."),
    _Rewrite(
        r"[+-]?\d{1,3}(?:\.\d{3}){2,}",
        lambda m: m[0].replace(".", ""),
        "A number has no thousands marks.",
    ),
    _Rewrite(
        r"([+-]?\d+(?:[.,]\d+)?) ?%",
        lambda match: _plain(match[1].replace(",", "."), -2),
        "Write a percentage as a fraction.",
    ),
    _Rewrite(
        rf"(?:({_NUMBER}) ?[*×x·] ?)?10 ?(?:\^|\*\*) ?([+-]?\d{{1,3}})",
        lambda match: f"{_plain(match[1] or '1')}e{match[2]}",
        "Write a power of ten with e.",
    ),
    _Rewrite(
        _NUMBER,
        lambda m: _plain(m[0]),
        "A number has a digit on each side of its point, and no leading 0.",
    ),
    _Rewrite(
        rf"({_NUMBER}) ?(?:{_UNIT})",
        lambda match: _plain(match[1]),
        'A number stands without its unit, which is never converted. A variable has unit = "…".',
    ),
    _Rewrite("(?i:true|yes|on)", "true", "Write true or false."),
    _Rewrite("(?i:false|no|off)", "false", "Write true or false."),
    _Rewrite(r"[“”„‘’].*", _in_quotes, 'Use straight quotes (").'),
    _Rewrite(r'".*\\.*"', _in_quotes, "Put text that holds backslashes in single quotes."),
    _Rewrite(r"[^\[{].*", _in_quotes, "A name, a formula or other text has a quote on each side."),
)
# If no rewriting helps: a pattern in the line, or in the parser's message, and the advice.
_HINTS = (
    ("```|~~~", "Keep one study, without the Markdown fence around it."),
    ("[“”„‘’]", 'Use straight quotes (").'),
    ("[＝，：（）［］｛｝]", "Use plain signs in place of full-width ones."),
    (r"\\", "Put text that holds backslashes in single quotes."),
    (
        "overwrite|twice|[Dd]uplicate|redefine|immutable",
        "This is given twice. Keep one of the two.",
    ),
    (r"\{[^}]*$", "All that is within { } stands on one line."),
    (r"=\s*(?:[,}#]|$)", "Give a value after each =, or remove that key."),
    (
        "Unclosed array|end of document",
        "A list has commas between its entries, and ends with ]. Check the lines above too.",
    ),
    (
        r"(?m)\A[^=\[]*$",
        "Each line is a [heading], or key = value, or a comment that starts with #.",
    ),
)


def explained(text: str, fault: str, name: str) -> str:
    """The message for a `fault` that tomllib found in the text of the study `name`."""
    lines = text.rstrip().split("\n")
    place = re.search(r"line (\d+)", fault)
    if not (place or "end of document" in fault):
        return f"{name} is not valid TOML: {fault}."
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    message = f"{name} cannot be read at line {number}:\n{shown(line)}\n"
    if len(line) <= LONGEST_LINE and not _is_valid(line):
        rewritten, rules = _rewritten(line)
        if rules and _is_valid(rewritten):
            return f"{message}{' '.join(dict.fromkeys(rules))} Write:\n{shown(rewritten)}"
    for pattern, hint in _HINTS:
        if re.search(pattern, line[:LONGEST_LINE]) or (
            pattern[0].isalpha() and re.search(pattern, fault)
        ):
            return message + hint
    return f"{message}{fault}."


def shown(line: str) -> str:
    """A line of the user's file, set off within a message."""
    return f"    {line[:LONGEST_LINE]}{'…' if len(line) > LONGEST_LINE else ''}"


def _is_valid(text: str) -> bool:
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _rewritten(line: str) -> tuple[str, list[str]]:
    """The line with every slip mended that is known, and the rules that those broke."""
    # Marks that no rule matches stand for the quoted texts, so that those stay as they are.
    texts: list[str] = []

    def hidden(match: re.Match[str]) -> str:
        texts.append(match[0])
        return chr(0xE000 + len(texts) - 1)  # in Unicode's area for private use

    def restored(text: str) -> str:
        return text.translate({0xE000 + i: original for i, original in enumerate(texts)})

    code = re.sub(rf"(?<!\d)(?:{_QUOTED})", hidden, line).partition("#")[0].rstrip()
    rules: list[str] = []
    for rewrite in _OF_A_LINE:
        code, count = re.subn(rewrite.pattern, rewrite.replacement, code)
        if count:
            rules.append(rewrite.rule)

    def mended(match: re.Match[str]) -> str:
        return match[1] + _mended_value(restored(match[2]), rules)

    if "{" in code:  # a value then ends at the next key, or at a brace
        value = r"(=\s*)(?![\s{])(.+?)(?=\s*(?:,\s*[^\s,=<>!]+\s*=(?!=)|\}))"
    else:
        value = r"(=\s*)(.+)"
    return restored(re.sub(value, mended, code)), rules


def _mended_value(value: str, rules: list[str]) -> str:
    """A value as it should be written. Any rule that it broke is added to `rules`."""
    if _is_valid(f"key = {value}"):
        return value
    if listed := re.fullmatch(r"\[(.*?),?\s*\]?", value):
        return _mended_list(listed[1].strip(), value.endswith("]"), rules)
    for rewrite in _OF_A_VALUE:
        if match := re.fullmatch(rewrite.pattern, value):
            rules.append(rewrite.rule)
            replacement = rewrite.replacement
            return match.expand(replacement) if isinstance(replacement, str) else replacement(match)
    return value


def _mended_list(entries: str, is_closed: bool, rules: list[str]) -> str:
    """A list as it should be written, from the text between its brackets."""
    # Where other commas have a space after them, one without is within a number.
    separator = next((mark for mark in (r";\s*", r",\s+", ",") if re.search(mark, entries)), r"\s+")
    if not (is_closed and separator.startswith(",")) and re.search(separator, entries):
        rules.append("A list has commas between its entries, and ends with ].")
    items = (_mended_value(item.strip(), rules) for item in re.split(separator, entries))
    return f"[{', '.join(items)}]"
