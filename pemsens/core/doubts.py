"""The table of doubts. Logic asks what a doubt undermines, and never how its code is spelt."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Flag, auto

from pemsens.core.records import Doubt, Failure
from pemsens.errors import listing

UNDEFINED_TOLERANCE = 0.01  # of P_f: failed runs that move it less than this change no decision
MOST_SAID_SINGLY = 3  # modes or outputs with the same kind of doubt


class Undermines(Flag):
    """What a kind of doubt makes less trustworthy."""

    NOTHING = 0
    RUNS = auto()  # so the doubt stays with the evidence, whatever is later asked of it
    PROBABILITY = auto()
    INTERVAL = auto()
    MOMENTS = auto()  # the point estimates
    INPUT = auto()
    LIMITED_DATA = auto()  # the predictive P_f and the bounds
    LOSS = auto()


@dataclass(frozen=True)
class Kind:
    """One kind of warning. Calling it with the figures of its sentence gives a `Doubt`.

    Attributes
    ----------
    sentence
        A format string. Its `row` is "sample" unless given, as it is for predictions.
    flaw
        Why moments then give no trusty P_f, for a doubt about the point estimates.
    """

    code: str
    undermines: Undermines
    sentence: str
    flaw: str = ""

    def __call__(self, **figures: object) -> Doubt:
        figures.setdefault("row", "sample")
        return Doubt(code=self.code, message=self.sentence.format(**figures))


KINDS: dict[str, Kind] = {}


def _row(code: str, undermines: Undermines, sentence: str, flaw: str = "") -> Kind:
    """Add a row to the table. Two sentences may share a code, if they undermine the same."""
    kind = Kind(code, undermines, sentence, flaw)
    KINDS.setdefault(code, kind)
    return kind


_NOTE = Undermines.NOTHING
_RUNS = Undermines.RUNS
_INPUT = Undermines.INPUT
_P_F = Undermines.PROBABILITY
_SCHEME = Undermines.RUNS | Undermines.MOMENTS
_ALL_OF_P_F = Undermines.PROBABILITY | Undermines.INTERVAL

# fmt: off
NO_FAILURES = _row("no-failures", _NOTE,
    "None of {rows:,} samples failed, so only a bound is known: P_f < {bound:.2g}.")
NO_PREDICTED_FAILURES = _row("no-failures", _NOTE,
    "The surrogate predicts no failure, so only a bound is known: P_f < {bound:.2g}. It rests on "
    "the {runs:,} real runs, since any number of predictions could miss what those missed.")
ALL_FAILURES = _row("all-failures", _P_F,
    "Every {row} failed, so P_f > {bound:.6g}. Check the sign of the response and [failure].")
FEW_FAILURES = _row("few-failures", _P_F, "Only {count:.0f} {consequence}.")
WEIGHTS_COLLAPSED = _row("weights-collapsed", _ALL_OF_P_F,
    "A few heavy {row}s carry the estimate: {count:,} {what} count as only {effective:.1f}. "
    "P_f and its interval may both be wrong. {remedy}")
FAILED_RUNS = _row("failed-runs", _P_F, "{count:,.0f} run(s) gave no result{consequence}")
FAILED_IN_A_ROW = _row("failed-in-a-row", _P_F,
    "The last {count:,} samples all gave no result, far more in a row than any before them. They "
    "count as failures, but the solver may have lost its licence, its server or its memory. If so, "
    "mend that and run again: a journal's failed runs are then tried anew.")
LIKELIHOOD_UNKNOWN = _row("likelihood-unknown", _P_F,
    "Runs without a result count as failures, but do not say whether they agree with the "
    "observations, so that had to be guessed from other runs. P_f is {least:.3g} if the "
    "observations rule them out, and {most:.3g} if they agree exactly; the interval spans both. "
    "Let the model return what was observed even if it fails later, with NaN for the rest.")
FLAG_RESPONSE = _row("flag-response", _P_F,
    "The response is only ever 0 or 1, and failure means {event}, which includes 0. If 1 means "
    "failure, set failure.above = 1.")
PRECISION_NOT_REACHED = _row("precision-not-reached", _NOTE,
    "P_f is not known to the ±{precision:.1%} asked for. Raise sampling.budget.")
ROWS_SUBSAMPLED = _row("rows-subsampled", _NOTE,
    "The report keeps the sums of all {samples:,} {row}s, and a reweighted {kept:,} of them "
    "(report.max_rows). {used}")
MODE_MISSED = _row("mode-missed", _RUNS | _ALL_OF_P_F,
    "A failure lies only {distance:.1f}σ out, in a direction that the samples did not take, so "
    "P_f may be far too low. {remedy}")
SEARCH_UNFINISHED = _row("search-unfinished", _RUNS | _ALL_OF_P_F,
    "The search ran out of calls after finding {count} way(s) of failing, {state}, so P_f may be "
    "too low. Raise sampling.budget, or name the modes under [modes].")
MODEL_IS_RANDOM = _row("model-is-random", _RUNS | _P_F,
    "The same inputs gave different results: a repeated run differed by {difference:.3g}. If the "
    "model draws random numbers, set model.stochastic = true and draw them from the seed that each "
    "run then gets, so that the study allows for them and can be repeated.")
AIMED_ELSEWHERE = _row("aimed-elsewhere", _RUNS | _ALL_OF_P_F,
    "These samples were aimed at the earlier failure region. A rare failure elsewhere could be "
    "missed: run the new study to be sure.")
SURROGATE_UNRELIABLE = _row("surrogate-unreliable", _RUNS | _ALL_OF_P_F,
    "The surrogate cannot be relied on: {reasons}. {remedy}")
MOMENT_ESTIMATE_DOUBTFUL = _row("moment-estimate-doubtful", _P_F,
    "P_f from moments may be far off: {reasons}. Check it by sampling.")
INTERACTIONS = _row("interactions", _SCHEME,
    "Inputs interact in ways that {scheme} misses: {finding}. {remedy}",
    "the inputs interact in ways that the scheme misses")
INTERACTIONS_UNCHECKED = _row("interactions-unchecked", _SCHEME,
    "Too few probes could be run to test for interactions.", "interactions could not be tested")
MOMENTS_UNSETTLED = _row("moments-unsettled", _SCHEME,
    "The response is too steep, kinked or singular for {points}. {remedy}",
    "the moments did not settle")
HEAVY_TAILS = _row("heavy-tails", _SCHEME,
    "The tails of {names} are too heavy for four finite moments, so the response's moments may "
    "not exist either. Rely on sampling for P_f.", "the moments may not exist")
IMPOSSIBLE_MOMENTS = _row("impossible-moments", _SCHEME,
    "The scheme gave {value}, which no response can have, so it is withheld. The zhao-ono scheme "
    "combines its terms through cumulants and cannot do this.",
    "the scheme gave impossible moments")
NEGATIVE_WEIGHTS = _row("negative-weights", _SCHEME,
    "These correlations give rosenblueth a weight of {weight:.3g}, so a nonlinear response can "
    "get wrong moments. Use harr or zhao-ono.", "the scheme has negative weights")
MOMENTS_UNAVAILABLE = _row("moments-unavailable", _SCHEME, "There are no point estimates: {cause}.")
MOMENTS_DISAGREE = _row("moments-disagree", Undermines.MOMENTS,
    "The point estimates give a {moment} of {scheme:.4g}, but the samples {sampled:.4g} ± "
    "{error:.2g}. Interactions or kinks escape the scheme: prefer the samples, or try "
    "zhao-ono-pairs.")
MOMENTS_UNSTABLE = _row("moments-unstable", _NOTE,
    "The tail of {subject} is too heavy for its {moments} to settle: the farthest samples carry "
    "much of it, and it may not exist. Use quantiles instead. P_f does not depend on it.")
ARRAYS_UNAVAILABLE = _row("arrays-unavailable", _NOTE,
    "A surrogate does not predict the entries of {names}, so they have no figures. Use the method "
    "auto, or a point estimate scheme with the method none.")
ENTRY_UNDEFINED = _row("entry-undefined", _NOTE,
    "It has no value in {count:,} run(s) that gave a result. Its figures are of the others.")
FEW_RECORDS = _row("few-records", _P_F,
    "{share:.0%} of P_f comes from record(s) {records} of the {rows:,} in {place}. Another such "
    "period could give a very different P_f, which the interval does not show, and nothing worse "
    "than the worst record is ever drawn. Use a longer history.")
BEYOND_HISTORY = _row("few-records", _P_F,
    "Nothing worse than the {rows:,} records of {place} is ever drawn. Conditions that they lack "
    "could have a probability of up to {bound:.2g}, which the bound on P_f leaves out.")
NO_LOSS = _row("few-losses", Undermines.LOSS,
    "None of {rows:,} samples had a loss, so nothing is known of its size.")
FEW_LOSSES = _row("few-losses", Undermines.LOSS,
    "The mean loss rests on about {count:.0f} sample(s), so it is rough. Raise sampling.budget.")
LOSS_UNKNOWN = _row("loss-unknown", Undermines.LOSS,
    "{count:,} sample(s), with a probability of {share:.2g}, gave no result or no finite loss. "
    "They are left out, though they may be the worst, so the loss may be far too low.")
LOSS_UNSTABLE = _row("loss-unstable", Undermines.LOSS,
    "The tail of the loss is so heavy that its farthest samples carry much of its mean. That and "
    "the shortfall may be far too low, or not exist. Use the quantiles instead.")
FORM_NOT_CONVERGED = _row("form-not-converged", _NOTE,
    "FORM gives no β, because it did not converge. {reason}")
FORM_DISAGREES = _row("form-disagrees", _NOTE,
    "FORM gives P_f = {form:.3g}, but sampling {low:.3g} to {high:.3g}. The boundary of failure "
    "is curved or has several parts; trust the sampling.")
DISTRIBUTION_MISMATCH = _row("distribution-mismatch", _RUNS | _P_F,
    "The rows do not follow the stated distribution of {name}: they have mean {mean:.4g} and std "
    "{std:.4g}, against {stated.mean:.4g} and {stated.std:.4g}. The results describe the rows, "
    "not the study. Check the units, and that the rows are random samples.")
CORRELATION_MISMATCH = _row("correlation-mismatch", _RUNS | _P_F,
    "The rows are not correlated as the study says: {pairs}. P_f describes the rows, but an input "
    "may be blamed for the effect of its partner. State the correlations.")
COPULA_MISMATCH = _row("correlation-mismatch", _RUNS | _P_F,
    "The rows have the stated rank correlations, but depend on each other in another way than the "
    "study's copula. Their normal scores differ: {pairs}. P_f and the shares of the failures "
    "describe the rows, but the derivatives and critical ranges assume that copula.")
UNITS_DIFFER = _row("units-differ", _RUNS | _P_F,
    "{name} is in {stated} in the study, but in {other} in {place}. Nothing was converted.")
RANKS_USED = _row("ranks-used", _RUNS | _INPUT,
    "The study gives no distribution for {names}, so ranks are used. They say nothing beyond "
    "the rows, and give no derivative by a mean or std.")
TABLE_LAYOUT = _row("table-layout", _RUNS, "{note}")
TEXT_ENCODING = _row("text-encoding", _RUNS, "{note}")
FAILURE_CODE = _row("failure-code", _RUNS | _P_F,
    "{column} is exactly {value:g} in row(s) {rows} of {place}, and was taken as it stands. If "
    "that is the solver's code for a failed run, say so with --failed-value {value:g}.")
MISSING_CODE = _row("missing-code", _RUNS | _P_F,
    "{column} is exactly {value:g} in row(s) {rows} of {place}, which is unlike its other values, "
    "and was taken for a reading. If that is a code for no reading, empty those cells or give it "
    "as missing. If it is a true reading, a study can say so with missing = [].")
COMMENT_IGNORED = _row("comment-ignored", _RUNS | _P_F,
    "A comment in {place} may say that some of its rows do not hold: {comments}. All the rows were "
    "used. Remove those that do not belong, and then the comment.")
ROWS_NOT_RANDOM = _row("rows-not-random", _RUNS | _P_F,
    "The rows are not independent random samples: {finding}. A design such as eFAST, a sweep or "
    "an optimizer's history gives such rows. P_f and the indices describe the rows, their errors "
    "may be far too small, and an input may be blamed for the effect of another.")
ROWS_UNUSED = _row("rows-unused", _RUNS,
    "Row(s) {rows} of {place} {reason}, and were not used.")
JOURNAL_SET_ASIDE = _row("journal-set-aside", _NOTE,
    "{count:,} run(s) in {place} were not used, because {why}. They stay in that file.")
REPORT_DAMAGED = _row("report-damaged", _NOTE,
    "{damage} Its stored result is sound, and `pemsens show` prints it. For anything more, restore "
    "the file or run the study again: a solver's finished runs are still in its journal.")
JOURNAL_DAMAGED = _row("journal-damaged", _NOTE,
    "Line(s) {lines} of {place} are damaged, and were not used. Its other runs still serve, and "
    "any lost one that was needed has been run again. Check the disk. Those lines may be deleted.")
JOURNAL_MOVED = _row("journal-moved", _NOTE,
    "The journal's runs were made at {earlier}. They were used, since {address} gave the same "
    "result for {count} of them near failure. If it is another model, set another model.version.")
JOURNAL_UNLOCKED = _row("journal-unlocked", _NOTE,
    "{caution} Two studies at once on one journal would pay for each run twice.")
JOURNAL_UNCHECKED = _row("journal-unchecked", _RUNS | _P_F,
    "The journal's runs were used, but the one that was repeated to check them now fails: "
    "{reason}. If the model has changed, delete the journal.")
JOURNAL_OF_RANDOM_MODEL = _row("model-is-random", MODEL_IS_RANDOM.undermines,
    "The same inputs gave different results: repeats of a run in the journal differed by "
    "{difference:.3g}, so a change of the model could go unnoticed. {advice}")
DISTRIBUTION_ASSUMED = _row("distribution-assumed", _INPUT, "{assumption}")
CORRELATIONS_ADJUSTED = _row("correlations-adjusted", _INPUT,
    "No Gaussian copula has exactly the correlations among {names}, so the nearest one is used. "
    "It changes the correlation of their normal scores by at most {change:.2g}.")
TAIL_ASSUMED = _row("tail-assumed", _NOTE,
    "The change puts {name} {side} every {row} ({end:.4g}) with probability {chance:.2g}. "
    "Failures thin out toward that side, and are assumed to be no more likely there.")
OBSERVATION_UNLIKELY = _row("observation-unlikely", _INPUT,
    "The stated distributions gave {observation} a chance of only {chance:.2g}. Check its units, "
    "and those distributions.")
POOR_FIT = _row("poor-fit", _INPUT, "{family} fits {column} poorly (p = {p_value:.2g}).{better}")
FEW_MEASUREMENTS = _row("few-measurements", _INPUT,
    "{column} has only {count} uncensored values: its fit and standard errors are rough.")
ROUNDING_IGNORED = _row("rounding-ignored", _INPUT,
    "The values of {column} seem to be rounded to {step:g}, and were taken as exact, which "
    "overstates their scatter by about {excess:.0%}. If they are rounded, give that as rounded_to.")
NO_POSTERIOR = _row("no-posterior", _INPUT,
    "{name} rests on tests, but their uncertainty could not be allowed for: {reason}. It is taken "
    'as exact, so no target can be shown to be met, unless failure.judge_by = "fitted".')
LIMITED_DATA_UNSUPPORTED = _row("limited-data-unsupported", Undermines.LIMITED_DATA,
    "The samples cannot support the predictive P_f and the bounds, whose failures lie farther out "
    "than those of the fitted distributions: {reasons}. {remedy}")
CENSORING_IGNORED = _row("censoring-ignored", _INPUT,
    "{place} has a column '{heading}', but no censoring was asked for. If it marks which tests "
    "failed or were stopped, name it as failed or censored.")
OUT_OF_REACH = _row("target-out-of-reach", _NOTE,
    "β = {target:.4g} was not reached by {key} from {low:.6g} to {high:.6g}. It came nearest at "
    "{best:.6g}, which this result is for. Try another start, other bounds, or more calls.")
DESIGN_UNCONFIRMED = _row("design-unconfirmed", _NOTE,
    "β = {target:.4g} is likely to be reached by {key} between {low:.6g} and {high:.6g}, but no "
    "study confirmed a value: this result, for {best:.6g}, falls short. Start from the safe end "
    "of that range, or give more calls.")
NOT_MONOTONE = _row("not-monotone", _NOTE,
    "β is not monotone in {key}: it both rises and falls, so other values may reach the target, or "
    "miss it. Look at the curve.")
FAMILY_IRREGULAR = _row("family-irregular", _INPUT,
    "No family can be trusted for {names} (its support moves with its parameters, or it has only "
    "ranks), so both figures trust only its data.")
# fmt: on


def kind_of(doubt: Doubt) -> Kind:
    """The row of the table for a doubt. A code from a later release undermines nothing."""
    return KINDS.get(doubt.code) or Kind(doubt.code, _NOTE, "")


def undermining(what: Undermines, doubts: Iterable[Doubt]) -> list[Doubt]:
    """Those doubts that undermine any of `what`."""
    return [doubt for doubt in doubts if kind_of(doubt).undermines & what]


def about(subject: str, doubts: Iterable[Doubt]) -> list[Doubt]:
    """The same doubts, said of one mode or output."""
    return [Doubt(code=doubt.code, message=f"{subject}: {doubt.message}") for doubt in doubts]


def grouped(noun: str, by_name: Mapping[str, Iterable[Doubt]]) -> list[Doubt]:
    """The doubts about many modes or outputs, with one for each kind that more than a few share.

    The names come in order of importance, so that such a doubt quotes the case that matters most.
    """
    by_code: dict[str, list[tuple[str, Doubt]]] = {}
    for name, doubts in by_name.items():
        for doubt in doubts:
            by_code.setdefault(doubt.code, []).append((name, doubt))
    said = []
    for cases in by_code.values():
        (name, first), *others = cases
        names = list(dict.fromkeys(other for other, _ in others if other != name))
        if len(names) < MOST_SAID_SINGLY:
            said += [said_of for one, doubt in cases for said_of in about(f"{noun} {one}", [doubt])]
            continue
        rest = f"{len(names):,} more have the same warning: {listing(names, MOST_SAID_SINGLY)}."
        said.append(Doubt(code=first.code, message=f"{noun} {name}: {first.message} {rest}"))
    return said


def judged(failure: Failure, target_index: float | None) -> Failure:
    """The estimate with its verdict, by the interval. Any doubt leaves it "undecided"."""
    if target_index is None:
        return failure
    allowed = math.erfc(target_index / math.sqrt(2)) / 2
    low, high = failure.interval or (0, 1)
    if failure.doubts:
        verdict = "undecided"
    elif (low or 0) > allowed:
        verdict = "not met"
    elif (high or 0) <= allowed:
        verdict = "met"
    else:
        verdict = "undecided"
    return failure.model_copy(
        update={"target_index": target_index, "verdict": verdict, "judged_by": "fitted"}
    )


def failed_runs_matter(failure: Failure) -> bool:
    """Whether the runs that gave no result could move P_f enough to change a decision."""
    least, most = failure.bounds or (0, 0)
    return (most or 0) > (least or 0) * (1 + UNDEFINED_TOLERANCE)


def codes_undermining(what: Undermines, doubts: Iterable[Doubt]) -> tuple[str, ...]:
    """The distinct codes of those doubts that undermine any of `what`."""
    return tuple(dict.fromkeys(doubt.code for doubt in undermining(what, doubts)))


def doubted(failure: Failure, warnings: Iterable[Doubt]) -> Failure:
    """The estimate with the codes of those warnings that undermine it."""
    kinds = dict.fromkeys(map(kind_of, undermining(Undermines.PROBABILITY, warnings)))
    if not failed_runs_matter(failure):
        kinds.pop(FAILED_RUNS, None)
    return failure.model_copy(update={"doubts": tuple(kind.code for kind in kinds)})
