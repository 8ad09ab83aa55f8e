"""The section `limited_data` of a result, and the verdict that rests on it."""

from typing import NamedTuple

from scipy.special import ndtr

from pemsens.answer.limited.estimates import LimitedEstimates
from pemsens.core.doubts import LIMITED_DATA_UNSUPPORTED, NO_POSTERIOR, judged
from pemsens.core.records import Doubt, Failure, LimitedData, LimitedInput, judged_figure
from pemsens.estimators.probability import interval_of
from pemsens.evidence import Evidence
from pemsens.study.question import Question


class Judgement(NamedTuple):
    """The fitted `failure` with its verdict; and the section behind that, with its warnings."""

    failure: Failure | None
    limited_data: LimitedData | None = None
    doubts: tuple[Doubt, ...] = ()
    estimates: LimitedEstimates | None = None


def judgement(evidence: Evidence, question: Question, failure: Failure | None) -> Judgement:
    """Judge the study's target, given the fitted P_f with its doubts."""
    spec = question.problem.spec.failure
    limited = question.limited
    as_fitted = failure and judged(failure, spec.target_index)
    if not limited:
        return Judgement(as_fitted)
    doubts = [NO_POSTERIOR(name=name, reason=why) for name, why in limited.obstacles.items()]
    variables = question.problem.spec.variables
    inputs = {
        name: LimitedInput(tests=count, prior_tests=variables[name].prior_tests, families={})
        for name, count in limited.tests.items()
    }
    estimates = None
    if limited.blocks and evidence.information.sampling:
        estimates = LimitedEstimates(evidence, question)
        doubts += estimates.doubts()
        section = _section(estimates, inputs, doubts)
    else:
        section = LimitedData(inputs=inputs)
        if limited.blocks and spec.target_index is not None and spec.judge_by != "fitted":
            reasons = "there are none, and moments cannot take their place"
            remedy = "Run this study with the method auto."
            doubts.append(LIMITED_DATA_UNSUPPORTED(reasons=reasons, remedy=remedy))
    if failure is None:
        return Judgement(None, section, tuple(doubts), estimates)

    # The predictive record keeps the verdict of limited data, even if the study judges by the fit.
    judged_by = "predictive" if spec.judge_by == "fitted" else spec.judge_by
    by_data = failure.model_copy(update={"judged_by": judged_by, "target_index": spec.target_index})
    by_data = by_data.model_copy(update={"verdict": _verdict(by_data, section, estimates)})
    if section.predictive:
        verdict = by_data.model_dump(include={"judged_by", "target_index", "verdict"})
        predictive = section.predictive.model_copy(update=verdict)
        section = section.model_copy(update={"predictive": predictive})
    if spec.judge_by == "fitted":
        assert as_fitted
        by_data = as_fitted.model_copy(update={"judged_by": "fitted"})
    return Judgement(by_data, section, tuple(doubts), estimates)


def _section(
    estimates: LimitedEstimates, inputs: dict[str, LimitedInput], doubts: list[Doubt]
) -> LimitedData:
    question = estimates.question
    is_full = bool(estimates.predictive.probability) and not question.brief
    shares = estimates.draws.variance_shares(estimates.indices) if is_full else {}
    for member in question.limited.members:
        beyond_data = None
        if is_full and member.measured:
            beyond_data = estimates.beyond_data(member.columns, *member.measured)
        inputs[member.name] = LimitedInput(
            tests=inputs[member.name].tests,
            prior_tests=inputs[member.name].prior_tests,
            variance_share=shares.get(member.name),
            families=dict(member.trusted),
            beyond_data=beyond_data,
        )
    codes = tuple(dict.fromkeys(doubt.code for doubt in doubts))
    return LimitedData(
        predictive=estimates.predictive.model_copy(update={"doubts": codes}),
        bound=estimates.bound,
        bound_any_family=None if question.brief else estimates.bound_any_family(),
        reliability_index=estimates.index_distribution(),
        inputs=inputs,
    )


def _verdict(
    failure: Failure, section: LimitedData, estimates: LimitedEstimates | None
) -> str | None:
    """Met by the judged figure's whole interval, or missed even by the high quantile of β."""
    target = failure.target_index
    if target is None:
        return None
    figure = judged_figure(failure, section)
    if not (estimates and figure) or figure.doubts:
        return "undecided"
    if interval_of(figure)[1] <= ndtr(-target):
        return "met"
    return "not met" if figure.probability and estimates.upper.high < target else "undecided"
