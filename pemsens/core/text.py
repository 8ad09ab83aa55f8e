"""Users' files as text, whichever encoding their editor chose."""

import codecs
import re
from pathlib import Path
from typing import Any

from pemsens.errors import InputError, listing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
_SIGNS = "°²³µ±×÷–—“”„‘’€£§·…«»\xa0‰®©™"
_LATIN = r"(?<![^\x00-\x7f]{2})[À-ž](?=[À-ž]?[A-Za-z])|(?<=[A-Za-z])[À-ž]{1,2}|\b[àéèØøå]\b"
_SIGN = rf"(?<![A-Za-z])[{_SIGNS}]|[{_SIGNS}](?![A-Za-z])|(?<=[A-Za-z])[’·×\xa0]"
# What ordinary text beyond ASCII looks like in each. Detection libraries need far more of it than
# the title or the unit that a study holds.
_LEGACY = {
    _WESTERN: f"{_LATIN}|{_SIGN}",
    "cp1250": f"{_LATIN}|{_SIGN}",
    "cp1251": rf"\b(?:[А-ЯЁ]{{0,2}}[а-яёіїє]+|к?[НВ]т?|кПа)\b|{_SIGN}|№",
    "cp932": "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]",
    "gb2312": "[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]",
    "gbk": "[\u3000-\u303f\uff01-\uff5e]|[\u4e00-\u9fff]{2,}",
    "euc-kr": "[가-힣]",
}
# Zero-width characters vanish, and other spaces become plain ones.
PLAIN_SPACES = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad", "")
)
DASHES = "−–—‐‑‒﹣－"
STRAY_BYTES = "pemsens-stray-bytes"  # a handler of decoding errors, which takes them for Western


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_western)


def unicode_encoding(start: bytes) -> str:
    """The one to try first, from the first bytes of a file."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def other_encoding(content: bytes, name: str) -> tuple[str, str | None]:
    """For text that is not UTF-8; and a note, unless it is plainly Western."""
    if unicode_encoding(content) != "utf-8-sig":
        raise InputError(f"{name} is damaged {unicode_encoding(content)} text. Save it as UTF-8.")
    lines = [(n, line) for n, line in enumerate(content.splitlines(), 1) if not line.isascii()]
    sample = b"\n".join(line[:2000] for _, line in lines[:500])
    as_unicode = sample.decode(errors="replace")
    stray = as_unicode.count("\ufffd")
    sound = len(_BEYOND_ASCII.findall(as_unicode)) - stray
    scores = {encoding: _plausibility(sample, encoding) for encoding in _LEGACY}
    best = max(scores, key=lambda encoding: round(scores[encoding], 1))
    if sound >= stray * (1 if scores[best] < 0.9 else 3):
        bad = (n for n, line in lines if "\ufffd" in line.decode(errors="replace"))
        return "utf-8-sig", f"Line(s) {listing(bad)} of {name} hold bytes that are not UTF-8."
    if best == _WESTERN and scores[best] >= 0.9:
        return best, None
    advice = "If its words look wrong, save it as UTF-8."
    return best, f"{name} is not UTF-8, and was read in the encoding {best}. {advice}"


def _plausibility(content: bytes, encoding: str) -> float:
    try:
        text = content.decode(encoding)
    except UnicodeError:
        return 0.0
    usual = "".join(re.findall(_LEGACY[encoding], text))
    if encoding in ("cp932", "gb2312", "gbk"):  # their common characters come first
        last = 0x98 if encoding == "cp932" else 0xD7
        usual = "".join(c for c in usual if c.encode(encoding)[0] <= last)
    return len(usual) / max(len(_BEYOND_ASCII.findall(text)), 1)


def decode(content: bytes, name: str) -> tuple[str, str | None]:
    """The text, and a note if its encoding had to be guessed."""
    try:
        text, note = content.decode(unicode_encoding(content)), None
    except UnicodeError:
        encoding, note = other_encoding(content, name)
        text = content.decode(encoding, STRAY_BYTES)
    return text.replace("\r\n", "\n").replace("\r", "\n"), note


def read_start(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is not a file name.") from error
