"""Writes one figure as a picture file."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

from pemsens.errors import InputError
from pemsens.report.atomic import replacing
from pemsens.report.ownership import require_replaceable

SUFFIXES = (".png", ".svg", ".pdf")
CREATOR = "pemsens figure"  # in the file's metadata, by which it is known as one to replace
RESOLUTION = 150  # dots an inch


def save_picture(figure: Figure, path: Path) -> None:
    """Write it in the format of the path's suffix. Only an earlier such picture is replaced."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot draw to {path}: the name must end in .png, .svg or .pdf.")
    require_replaceable(path, lambda existing: CREATOR.encode() in existing.read_bytes(), "--plot")
    with replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a missing one only shows as a box
        figure.savefig(draft, format=suffix[1:], dpi=RESOLUTION, metadata={"Creator": CREATOR})
