"""The variables of a study that rest on tests, with the posteriors of their parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from pemsens.core.records import Fit, Fits
from pemsens.errors import InputError
from pemsens.inputs.copulas import GaussianCopula
from pemsens.inputs.families import FAMILIES, Native, marginal_of, native_parameters
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.limited.blocks import Block, LimitedInputs
from pemsens.inputs.limited.posteriors import (
    COUNT_FAMILIES,
    GRID_FAMILIES,
    AsFitted,
    CountPosterior,
    FamilyPosterior,
    Posterior,
    ShapeKept,
)
from pemsens.inputs.limited.readings import Readings, ranges_of
from pemsens.inputs.limited.specimens import SpecimenPosterior
from pemsens.inputs.limited.tested import TestedInput
from pemsens.inputs.marginals import Marginal
from pemsens.inputs.recipe import MODIFIERS, parameters_of
from pemsens.inputs.variable import Variable, make_variable
from pemsens.study.priors import prior_of, summary_readings
from pemsens.study.schema import StudySpec, VariableSpec
from pemsens.study.specimens import specimen_groups

FEWEST_TESTS = 3  # without a prior: fewer leave no scatter worth the name


def with_prior(variable: Variable, spec: VariableSpec, fits: Fits | None) -> Variable | float:
    """The input with the distribution that best fits its tests and its prior together."""
    if spec.prior is None:
        return variable
    if variable.depends:
        raise InputError("prior: its parameters depend on other variables, so it can have none.")
    parameters = _family_posterior(variable, spec, fits).likeliest()
    kept = {
        key: variable.recipe[key] for key in ("distribution", *MODIFIERS) if key in variable.recipe
    }
    if characteristic := variable.recipe.get("characteristic"):
        key = "value" if "value" in characteristic else "cdf"
        kept["characteristic"] = {key: characteristic[key]}
    combined = make_variable(variable.name, kept | parameters, variable.unit)
    return replace(combined, stated=variable) if isinstance(combined, Variable) else combined


def _native(variable: Variable) -> Native:
    assert variable.distribution
    return tuple(native_parameters(variable.distribution, parameters_of(variable.recipe)).values())


def _family_posterior(stated: Variable, spec: VariableSpec, fits: Fits | None) -> FamilyPosterior:
    """The posterior of the family of an input, as the study states it before any prior."""
    family = stated.distribution
    prior = prior_of(spec.prior, family)
    assert family and spec.tests
    readings = (
        Readings.fitted_by(fits, spec.tests)
        if fits
        else summary_readings(family, stated.parent, spec.tests)
    )
    return FamilyPosterior(family, _native(stated), readings + prior.readings, prior.normal)


def _rivals(variable: Variable, fits: Fits | None) -> list[Fit]:
    """The other families that the measurements do not reject."""
    candidates = fits.fits if fits else ()
    return [
        fit for fit in candidates if fit.plausible and fit.distribution != variable.distribution
    ]


def _posteriors(variable: Variable, spec: VariableSpec, fits: Fits | None) -> dict[str, Posterior]:
    """The posterior of the input's own family, and then those of its rivals."""
    family = variable.distribution
    assert spec.tests
    if family in COUNT_FAMILIES:
        return {family: CountPosterior(family, _native(variable), spec.tests)}
    if family not in GRID_FAMILIES:
        # Moments fix no support, but a stated one is a fact of the input.
        in_scores = bool(family and np.isfinite(variable.parent.support).any())
        in_scores |= not np.isfinite(variable.parent.moments[:4]).all()
        name = family or variable.assumed or ""
        return {name: ShapeKept(variable.parent, spec.tests, in_scores)}
    posteriors: dict[str, Posterior] = {
        family: _family_posterior(variable.stated or variable, spec, fits)
    }
    earlier = prior_of(spec.prior, family).for_rivals
    for fit in _rivals(variable, fits):
        assert fits
        name = fit.distribution
        readings = Readings.fitted_by(fits, spec.tests) + (
            earlier.above(0) if FAMILIES[name].positive else earlier
        )
        posteriors[name] = FamilyPosterior(name, tuple(fit.parameters.values()), readings)
    return posteriors


def _trusted(posteriors: Mapping[str, Posterior], fits: Fits | None) -> dict[str, float]:
    """A named family alone; or else the plausible ones, by their Akaike weights."""
    family = next(iter(posteriors))
    if not fits or fits.assumed != family:
        return {family: 1.0}
    criteria = {fit.distribution: fit.aic for fit in fits.fits if fit.distribution in posteriors}
    weights = softmax(-np.array([*criteria.values()]) / 2)
    return dict(zip(criteria, weights.tolist(), strict=True))


def _obstacle(name: str, spec: VariableSpec, inputs: JointDistribution) -> str | None:
    """Why a variable that rests on tests has no posterior, if it has none."""
    assert spec.tests
    if name not in inputs.first_column:
        return "it has no spread, so its tests say nothing of how far it may vary"
    column = inputs.first_column[name]
    variable = inputs.variables[column]
    family = variable.distribution
    if not variable.recipe:
        return "the study gives it no distribution"
    if variable.depends_on:
        return f"its parameters depend on {' and '.join(variable.depends_on)}"
    if spec.tests < FEWEST_TESTS and not spec.prior:
        return f"it has fewer than {FEWEST_TESTS} tests, and no prior"
    if family in COUNT_FAMILIES:
        is_plain = variable.recipe.keys().isdisjoint(MODIFIERS) and column not in inputs.correlated
        return None if is_plain else "it is discrete, and also modified or correlated"
    if variable.marginal.stepped or family in ("table", "mixture"):
        return f"a {family} distribution has no parameters that the tests could move"
    if family not in (None, "beta") and np.isfinite(variable.parent.support).all():
        return f"the tests cannot say where a {family} distribution really ends"
    if family is None and _peaks_at_an_end(variable.parent):
        return "its moments pile it up at an end, and the tests cannot say where that really lies"
    return None


def _peaks_at_an_end(marginal: Marginal) -> bool:
    """Whether a density grows toward an end of its support, as a U- or J-shaped one does."""
    ends = np.isfinite(marginal.support) * np.array([-1.0, 1.0])
    with np.errstate(all="ignore"):
        near, far = (marginal.log_density(marginal.from_normal(z * ends)) for z in (1, 2))
    return bool(np.any(far > near))


def limited_inputs(
    spec: StudySpec, inputs: JointDistribution, fits: Mapping[str, Fits]
) -> LimitedInputs:
    """The posteriors of those of these inputs that rest on tests."""
    tests = {name: variable.tests for name, variable in spec.variables.items() if variable.tests}
    obstacles = {}
    members = {}
    for name in tests:
        variable_spec = spec.variables[name]
        if reason := _obstacle(name, variable_spec, inputs):
            obstacles[name] = reason
            continue
        first = inputs.first_column[name]
        variable = inputs.variables[first]
        measured = fits.get(name)
        posteriors = _posteriors(variable, variable_spec, measured)
        members[name] = TestedInput(
            name=name,
            variable=variable,
            columns=range(first, first + inputs.counts.get(first, 1)),
            posteriors=posteriors,
            trusted=_trusted(posteriors, measured),
            measured=_span(measured, variable.recipe.get("shift", 0)) if measured else None,
        )
    blocks = tuple(_blocks(spec, inputs, members, fits))
    return LimitedInputs(inputs, tests, blocks, obstacles)


def _span(fits: Fits, shift: float) -> tuple[float, float]:
    """The lowest and highest values that the readings reached."""
    ends = np.concatenate(ranges_of(fits))
    ends = ends[np.isfinite(ends)] + shift
    return float(ends.min()), float(ends.max())


def _blocks(
    spec: StudySpec,
    inputs: JointDistribution,
    members: Mapping[str, TestedInput],
    fits: Mapping[str, Fits],
) -> Iterator[Block]:
    """The groups from the same specimens; then the other inputs, by their copulas or alone."""
    waiting = dict(members)
    for names, specimens in specimen_groups(spec):
        if all(name in waiting for name in names):
            group = [_in_group(waiting.pop(name), fits.get(name)) for name in names]
            correlation = _correlation_of_scores(inputs, [member.columns[0] for member in group])
            yield Block(tuple(group), specimens=SpecimenPosterior(correlation, specimens))
    for copula in inputs.copulas:
        names = [name for name, member in waiting.items() if member.columns[0] in copula.members]
        if names:
            yield Block(tuple(map(waiting.pop, names)), copula)
    yield from (Block((member,)) for member in waiting.values())


def _in_group(member: TestedInput, fits: Fits | None) -> TestedInput:
    """The input with each family as fitted, since its group's posterior moves its scores."""
    posteriors = {member.family: AsFitted(member.variable.parent)}
    for fit in _rivals(member.variable, fits):
        posteriors[fit.distribution] = AsFitted(marginal_of(fit.distribution, fit.parameters))
    return replace(member, posteriors=posteriors)


def _correlation_of_scores(inputs: JointDistribution, columns: Sequence[int]) -> np.ndarray:
    correlation = np.eye(len(inputs))
    for copula in inputs.copulas:
        if isinstance(copula, GaussianCopula):
            root = copula.correlate(np.eye(len(copula.members)))
            correlation[np.ix_(copula.members, copula.members)] = root.T @ root
    return correlation[np.ix_(columns, columns)]
