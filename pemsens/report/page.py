"""The HTML report: a calculation record on one page, which needs no network."""

import base64
import io
import warnings

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pemsens.core.records import judged_figure
from pemsens.report import assumptions, provenance
from pemsens.report.figures import figures
from pemsens.result import Result, advice, arrays, limited_data, numbers, screening, tables, wording
from pemsens.result.design import design_note
from pemsens.result.loss import loss_notes
from pemsens.study.study import problem_of


def render_page(result: Result) -> str:
    """The whole page, with its figures embedded."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pemsens.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=numbers.number, probability=numbers.probability, percent=numbers.percent
    )
    return environment.get_template("page.html").render(
        result=result,
        words=wording,
        design_note=design_note,
        tables=tables,
        arrays=arrays,
        loss_notes=loss_notes,
        advice=advice,
        screening=screening,
        limited_data=limited_data,
        judged=judged_figure(result.failure, result.limited_data),
        inputs=wording.ranked(result),
        images={name: _data_url(figure) for name, figure in figures(result).items()},
        problem=problem_of(result.study),
        assumptions=assumptions,
        provenance=provenance,
    )


def _data_url(figure: Figure) -> str:
    """A figure as SVG for the source of an <img>, where nothing in it can run."""
    svg = io.BytesIO()
    # Text stays text, and a fixed salt makes the same figure give the same bytes.
    style = {"svg.fonttype": "none", "svg.hashsalt": "pemsens"}
    with matplotlib.rc_context(style), warnings.catch_warnings(), np.errstate(all="ignore"):  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
