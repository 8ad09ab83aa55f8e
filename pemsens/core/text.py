"""Reads users' files as text, whichever encoding their editor chose."""

import codecs
import re
from itertools import islice
from pathlib import Path
from typing import Any

from pemsens.errors import InputError, listing

# A table for `str.translate`: zero-width characters vanish, and other spaces become plain ones.
PLAIN_SPACES = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad", "")
)
DASHES = "−–—‐‑‒﹣－"  # that stand for a minus sign
STRAY_BYTES = "pemsens-stray-bytes"  # a handler of decoding errors, which takes them for Western

LONGEST_NAME = 90  # characters of a name that is made from other text
START_BYTES = 400  # enough to recognize UTF-16 without its byte-order mark
SAMPLE_LINES = 500  # of those beyond ASCII, from which an encoding is guessed
SAMPLE_LINE_BYTES = 2000
PLAUSIBLE = 0.9  # the share of ordinary characters at which an encoding is believed

_UTF8 = "utf-8-sig"  # with or without its byte-order mark
_WESTERN = "cp1252"
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
_SIGNS = "°²³µ±×÷–—“”„‘’€£§·…«»\xa0‰®©™"
# An accented letter or two beside plain ones, or one that is a word or a symbol by itself.
_LATIN = r"(?<![^\x00-\x7f]{2})[À-ž](?=[À-ž]?[A-Za-z])|(?<=[A-Za-z])[À-ž]{1,2}|\b[àéèØøå]\b"
# A sign that is not within a word, or one of the few that may be.
_SIGN = rf"(?<![A-Za-z])[{_SIGNS}]|[{_SIGNS}](?![A-Za-z])|(?<=[A-Za-z])[’·×\xa0]"
# What ordinary text beyond ASCII looks like in each legacy encoding; the earlier wins a tie.
# Detection libraries need far more text than the title or the unit that a study holds.
_ORDINARY_TEXT = {
    _WESTERN: f"{_LATIN}|{_SIGN}",
    "cp1250": f"{_LATIN}|{_SIGN}",
    "cp1251": rf"\b(?:[А-ЯЁ]{{0,2}}[а-яёіїє]+|к?[НВ]т?|кПа)\b|{_SIGN}|№",
    "cp932": "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]",
    "gb2312": "[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]",
    "gbk": "[\u3000-\u303f\uff01-\uff5e]|[\u4e00-\u9fff]{2,}",
    "euc-kr": "[가-힣]",
}
# These encodings put their common characters first, with a first byte up to this one.
_LAST_COMMON_LEAD_BYTE = {"cp932": 0x98, "gb2312": 0xD7, "gbk": 0xD7}


def _decode_as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error(STRAY_BYTES, _decode_as_western)


def as_identifier(text: str) -> str:
    """A text as the name of a variable: _ stands for its other signs, and x leads any digit."""
    name = re.sub(r"\W+", "_", text).strip("_")[:LONGEST_NAME]
    return name if re.match(r"[^\W\d]", name) else f"x{name}"


def read_start(path: Path, size: int) -> bytes:
    """The first `size` bytes of a user's file, or an `InputError` that says why it is unread."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is not a file name.") from error


def decode(content: bytes, name: str) -> tuple[str, str | None]:
    """A file's text with plain line ends, and a note if its encoding had to be guessed."""
    note = None
    try:
        text = content.decode(unicode_encoding(content))
    except UnicodeError:
        encoding, note = guess_encoding(content, name)
        text = content.decode(encoding, STRAY_BYTES)
    return text.replace("\r\n", "\n").replace("\r", "\n"), note


def unicode_encoding(start: bytes) -> str:
    """The Unicode encoding that the first bytes of a file suggest: the one to try first."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16, every other byte of ASCII text is zero.
    start = start[:START_BYTES]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return _UTF8


def guess_encoding(content: bytes, name: str) -> tuple[str, str | None]:
    """The likeliest encoding of content that is not valid in its `unicode_encoding`.

    Returns the encoding, to be used with `STRAY_BYTES`, and a note for the user unless the text is
    plainly Western. UTF-8 with a few stray bytes is still taken for UTF-8.
    """
    if (suggested := unicode_encoding(content)) != _UTF8:
        raise InputError(f"{name} is damaged {suggested} text. Save it as UTF-8.")
    lines = {n: line for n, line in enumerate(content.splitlines(), 1) if not line.isascii()}
    sample = b"\n".join(line[:SAMPLE_LINE_BYTES] for line in islice(lines.values(), SAMPLE_LINES))

    plausibility = {encoding: _plausibility(sample, encoding) for encoding in _ORDINARY_TEXT}
    best = max(plausibility, key=lambda encoding: round(plausibility[encoding], 1))
    believed = plausibility[best] >= PLAUSIBLE

    as_utf8 = sample.decode(errors="replace")
    invalid = as_utf8.count("\ufffd")
    valid = len(_BEYOND_ASCII.findall(as_utf8)) - invalid
    # Some bytes of a legacy encoding are valid UTF-8 by chance, so a good rival raises the bar.
    needed = 3 * invalid if believed else invalid
    if valid >= needed:
        damaged = (n for n, line in lines.items() if "\ufffd" in line.decode(errors="replace"))
        return _UTF8, f"Line(s) {listing(damaged)} of {name} hold bytes that are not UTF-8."
    if best == _WESTERN and believed:
        return best, None
    advice = "If its words look wrong, save it as UTF-8."
    return best, f"{name} is not UTF-8, and was read in the encoding {best}. {advice}"


def _plausibility(content: bytes, encoding: str) -> float:
    """The share of the characters beyond ASCII that look like ordinary text in an encoding."""
    try:
        text = content.decode(encoding)
    except UnicodeError:
        return 0.0
    ordinary = "".join(re.findall(_ORDINARY_TEXT[encoding], text))
    if last_common := _LAST_COMMON_LEAD_BYTE.get(encoding):
        ordinary = "".join(char for char in ordinary if char.encode(encoding)[0] <= last_common)
    return len(ordinary) / max(len(_BEYOND_ASCII.findall(text)), 1)
