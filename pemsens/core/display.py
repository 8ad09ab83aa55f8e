"""Lines and tables, shown alike by the command line, by `print` and in a notebook."""

import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

WIDTH = 100
BOLD, WARNING = "bold", "yellow"
_CSS = {"": "", BOLD: "font-weight: bold", WARNING: "border-left: 4px solid #c98a1b; padding: 4px"}


@dataclass(frozen=True)
class Line:
    """A `paragraph` is wrapped. Other lines stay whole, for scripts that search them."""

    text: str
    style: str = ""
    paragraph: bool = False


Rows = Sequence[Sequence[str]]  # the headings first
Block = Line | Rows
GAP = Line("")


@singledispatch
def blocks_of(shown: object) -> Iterable[Block]:
    """Higher layers register the words for each kind of result."""
    return [Line(object.__repr__(shown))]


class Shown:
    def __repr__(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        console = Console(file=text, width=WIDTH, color_system=None, force_jupyter=False)
        draw(self, console)
        return text.getvalue().rstrip("\n")

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return "".join(_as_html(block) for block in blocks_of(self) if block is not GAP)


def harmless(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def draw(shown: object, console: "Console") -> None:
    from rich.table import Table
    from rich.text import Text

    unicode = console.encoding.startswith("utf")
    signs = {} if unicode else str.maketrans("·▁▂▃▄▅▆▇█│", "._:-=+*%#|")
    for block in blocks_of(shown):
        if isinstance(block, Line):
            width = min(console.width, WIDTH)
            text = textwrap.fill(block.text, width) if block.paragraph else block.text
            console.print(Text(harmless(text), style=block.style), soft_wrap=True)
            continue
        table = Table(box=None, pad_edge=False, padding=(0, 1))
        for heading in block[0]:
            table.add_column(Text(harmless(heading)), overflow="fold")
        for row in block[1:]:
            *cells, last = map(harmless, row)
            table.add_row(*map(Text, cells), Text(last.translate(signs) if "█" in last else last))
        console.print()
        console.print(table)


def _as_html(block: Block) -> str:
    # The classes keep a notebook from taking a $ in users' text for mathematics.
    plain = 'class="tex2jax_ignore mathjax_ignore"'
    if isinstance(block, Line):
        return f'<p {plain} style="{_CSS[block.style]}">{html.escape(block.text)}</p>'
    style = 'style="text-align: left; white-space: pre-line"'
    rows = (
        "".join(f"<{tag} {style}>{html.escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *["td"] * len(block)], block, strict=False)
    )
    return f"<table {plain}>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
