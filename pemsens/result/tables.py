"""Parts of a result as tables of text, each with its headings in the first row."""

from collections.abc import Sequence

from pemsens.core.records import Design, Doubt, Fit, Fits, Indices, Mode
from pemsens.errors import listing
from pemsens.result.findings import Findings
from pemsens.result.numbers import MISSING, number, percent, probability
from pemsens.result.wording import modes_by_share, outcome, ranked

TextRows = list[tuple[str, ...]]


def without_empty_columns(headings: tuple[str, ...], rows: TextRows) -> TextRows:
    used = [k for k in range(len(headings)) if any(row[k] != MISSING for row in rows)]
    return [tuple(row[k] for k in used) for row in (headings, *rows)]


def mode_table(result: Findings) -> TextRows:
    """The modes, with those that take part in most failures first."""
    headings = ("mode", "probability (95% interval)", "β", "in failures", "Edgeworth", "FORM β")
    rows: TextRows = [
        (
            name,
            _mode_probability(mode),
            _reliability_index(mode.reliability_index),
            MISSING if mode.share is None else percent(mode.share),
            _edgeworth(mode),
            _reliability_index(mode.form.reliability_index if mode.form else None),
        )
        for name, mode in modes_by_share(result)
    ]
    return without_empty_columns(headings, rows)


def _mode_probability(mode: Mode) -> str:
    low, high = mode.interval or (None, None)
    if mode.probability is None:
        text = f"< {probability(high)}" if high else "unknown"
    elif mode.interval:
        text = f"{probability(mode.probability)} ({probability(low)} to {probability(high)})"
    else:
        text = f"{probability(mode.probability)} (from moments)"
    return f"{text}; doubt: {listing(mode.doubts)}" if mode.doubts else text


def _reliability_index(index: float | None) -> str:
    return MISSING if index is None else f"{index:.2f}"


def _edgeworth(mode: Mode) -> str:
    edgeworth = (mode.reconstructions or {}).get("edgeworth")
    if not edgeworth:
        return MISSING
    if not edgeworth.probability:
        return edgeworth.status
    return f"{probability(edgeworth.probability)} {edgeworth.status}"


def design_tables(design: Design | None, said: Sequence[Doubt]) -> list[TextRows]:
    """A design's curve, without the warnings already `said`; and any partial factors."""
    if not design:
        return []
    curve = [(scenario.label, outcome(scenario, said)) for scenario in design.curve]
    tables: list[TextRows] = [[(design.key, "result"), *curve]]
    if design.partial_factors:
        factors = [
            (name, number(row.characteristic), number(row.design_value), number(row.factor))
            for name, row in design.partial_factors.items()
        ]
        tables.append([("input", "characteristic", "design value", "partial factor"), *factors])
    return tables


def index_table(result: Findings) -> TextRows:
    """The Sobol' indices, with the most important input first."""
    kinds = [(of, order) for of in ("failure", "response") for order in ("first", "total")]
    indices = result.indices or {}
    rows = [
        (name, *(_sobol_index(indices[name], of, order) for of, order in kinds))
        for name, _ in ranked(result)
        if name in indices
    ]
    return without_empty_columns(("input", *(f"{of}, {order}" for of, order in kinds)), rows)


def _sobol_index(indices: Indices, of: str, order: str) -> str:
    index = getattr(getattr(indices, of), order, None)
    if not index or index.value is None:
        return MISSING
    return f"{number(index.value, 3)} ± {number(index.standard_error, 1)}"


def fit_table(fits: Fits) -> TextRows:
    """The families that were fitted to one column, with the best first."""
    rows: TextRows = [("family", "parameters ± standard error", "ΔAIC", "p", "plausible")]
    for fit in fits.fits:
        parameters = ", ".join(
            f"{key} {number(value, 6)} ± {number(fit.standard_error[key], 2)}"
            for key, value in fit.parameters.items()
        )
        excess_aic = f"{fit.aic - fits.fits[0].aic:.1f}"
        plausible = "yes" if fit.plausible else "no"
        rows.append((fit.distribution, parameters, excess_aic, number(fit.p_value, 2), plausible))
    return rows


def bounds_table(fits: Fits, used: Fit) -> TextRows:
    """One fit's quantiles with their limits; and the widest limits of any plausible family."""
    confidence = f"{100 * (fits.confidence or 0):g}%"
    plausible = [used, *(fit for fit in fits.fits if fit.plausible and fit is not used)]
    rows: TextRows = []
    for bound, *rivals in zip(*(fit.bounds for fit in plausible), strict=True):
        figures = map(number, (bound.value, bound.predictive, bound.lower, bound.upper))
        limits = [x for one in (bound, *rivals) for x in (one.lower, one.upper) if x is not None]
        widest = f"{number(min(limits))} to {number(max(limits))}" if rivals else MISSING
        rows.append((f"{100 * bound.cdf:g}%", *figures, widest))
    limits_headings = (f"{confidence} lower", f"{confidence} upper", "limits of any family")
    headings = (f"{used.distribution} quantile", "fitted", "predictive", *limits_headings)
    return without_empty_columns(headings, rows)


def bounds_key(fits: Fits) -> str:
    """What the columns of `bounds_table` are called in the codes that use them."""
    text = (
        "A new specimen lies below the predictive value with that probability: at 5% it is the "
        "characteristic value of EN 1990 Annex D. Each limit is one-sided."
    )
    if fits.confidence == 0.95:
        text += " The lower one is the A-basis value at 1%, and the B-basis value at 10%."
    return text
