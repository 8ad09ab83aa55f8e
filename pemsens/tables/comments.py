"""What the words around a table's numbers say of them.

A comment may void the rows above it, cast doubt on some, or give the columns other names.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TextIO

LONGEST_QUOTE = 160  # characters
LONGEST_SEARCHED = 2000  # characters of a line, so that the search stays quick
SCAN_CHARACTERS = 2**20  # read at a time

_MAY_VOID = re.compile(r"\s*#.*(?i:valid|void|obsolete|superseded)")
_ROWS = r"(?:results|rows|runs|points|data|values|lines|readings|records|tests)"
_EARLIER = r"(?:above|previous|earlier|preceding|prior)"
_THE_EARLIER_ROWS = rf"(?:{_ROWS} above|{_EARLIER}(?: design)? {_ROWS})"
# Only a plain statement about all the earlier rows is acted on. Any other is left to the user.
_VOIDS_EARLIER_ROWS = re.compile(
    rf"\binvalidat(?:ed|es|ing) (?:all )?(?:of )?(?:the )?(?:design )?{_THE_EARLIER_ROWS}"
    rf"|(?:^|[.,;:] |\bso )(?:all )?(?:the )?(?:design )?{_THE_EARLIER_ROWS} "
    r"(?:are|were|have been) (?:now )?(?:invalid|invalidated|void|obsolete|superseded)\b"
)
_QUALIFIED = re.compile(r"\b(?:not|no|never|may|might|could|some|if|unless|except|whether)\b|[?\d]")
_CASTS_DOUBT = re.compile(
    r"invalid|\bvoid|obsolete|supersed|out.?of.?date|outdated|wrong|incorrect|faulty|unreliable"
    r"|\bbad\b|ignore|discard|disregard|do not use|don't use|not valid|no longer|chang|recalibrat"
    r"|ungültig|geändert|invalide|modifié"
)
# As in "P1 - load [kN]" or "P1: load", alone or between delimiters.
_DEFINITION = re.compile(r"(?:^|[,;\t])\s*\"?(\w+)(?: +[-–] +| *[:=] *)([^,;\t\"]+)")


class Comment(NamedTuple):
    """The `text` of a comment without its #, and the number of its `row` in the file."""

    row: int
    text: str

    @property
    def quoted(self) -> str:
        cut = "…" if len(self.text) > LONGEST_QUOTE else ""
        return f'row {self.row}, "{self.text[:LONGEST_QUOTE]}{cut}"'

    @property
    def voids_earlier_rows(self) -> bool:
        sentences = re.split(r"(?<=[.!]) ", self.text[:LONGEST_SEARCHED].lower())
        return any(_VOIDS_EARLIER_ROWS.search(s) and not _QUALIFIED.search(s) for s in sentences)

    @property
    def casts_doubt(self) -> bool:
        """Whether it may say that some rows are invalid, or of another model than the rest."""
        return bool(_CASTS_DOUBT.search(self.text[:LONGEST_SEARCHED].lower()))


def comment_text(line: str) -> str:
    """A line without the marks that make it a comment, or the empty cells that follow it."""
    return line.strip().lstrip("#% ").rstrip(",;\t ")


def last_voiding_comment(file: TextIO) -> Comment | None:
    """The last comment in a whole file that voids the rows above it."""
    file.seek(0)
    voiding = None
    rows_read = 0
    while text := file.read(SCAN_CHARACTERS) + file.readline(SCAN_CHARACTERS):
        if "#" in text:
            numbered = enumerate(text.split("\n"), rows_read + 1)
            comments = (Comment(n, comment_text(t)) for n, t in numbered if _MAY_VOID.match(t))
            voiding = [voiding, *(one for one in comments if one.voids_earlier_rows)][-1]
        rows_read += text.count("\n")
    return voiding


def defined_names(lines: Iterable[str], headings: Sequence[str]) -> list[str] | None:
    """What these lines say that each heading stands for; None if they define no heading."""
    texts = (comment_text(line) for line in lines)
    meanings = {name: meaning.strip() for t in texts for name, meaning in _DEFINITION.findall(t)}
    if meanings.keys().isdisjoint(headings):
        return None
    return [meanings.get(heading, heading) for heading in headings]
