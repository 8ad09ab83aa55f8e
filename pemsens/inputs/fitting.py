"""Maximum-likelihood fits of the usual families to measurements, ranked by AIC."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime

from pemsens.core.doubts import FEW_MEASUREMENTS, POOR_FIT, ROUNDING_IGNORED
from pemsens.core.records import Doubt, Fit, Fits
from pemsens.core.runs import Array
from pemsens.errors import InputError, suggest
from pemsens.inputs.families import FAMILIES, Native, marginal_of
from pemsens.inputs.goodness import p_value
from pemsens.inputs.likelihood import FITTABLE, IMPOSSIBLE, Likelihood
from pemsens.inputs.limited.bounds import quantile_bounds
from pemsens.inputs.limited.posteriors import FamilyPosterior
from pemsens.inputs.limited.readings import NormalPrior, Readings, ranges_of
from pemsens.inputs.marginals import cell_masses
from pemsens.inputs.rough_readings import Convolution

FEWEST_VALUES = 3  # uncensored ones: with fewer, there is no fit
FEW_VALUES = 15  # with fewer, there is a warning
MOST_GEV_SHAPE = 0.98  # so near to its bound of 1, the fit has run away
LEAST_LOG_LIKELIHOOD = -1e50  # below this, the fit makes some value impossible
TAIL_CDF = (1e-4, 1e-3, 0.01, 0.5, 0.99, 0.999, 0.9999)  # at which quantiles are reported
WIDEST_STEP = 10  # times the least, as where rounding to so many digits passes a power of ten
NOTICEABLE_EXCESS = 0.03  # of the standard deviation, which rounding adds
INDISTINGUISHABLE_AIC = 6.0  # a family that is farther behind the best is not plausible
REJECTED_BELOW = 0.01  # nor is one with a lower p-value


class _Sample(NamedTuple):
    """Readings with the `lower` and `upper` end of each. An interval's value is its middle.

    Those that are `rough` have an error, and a `convolution` that gives their likelihood.
    """

    values: Array
    censored: Array
    lower: Array
    upper: Array
    rough: Array
    convolution: Convolution | None

    @classmethod
    def of(cls, fits: Fits) -> "_Sample":
        lower, upper = ranges_of(fits)
        censored = np.array(fits.censored, int)
        values = np.array(fits.values, float)
        if fits.upper:
            values = np.where(censored == 0, values / 2 + np.array(fits.upper, float) / 2, values)
        errors = np.array(fits.errors or np.zeros(len(values)), float)
        rough = errors > 0
        if not rough.any():
            return cls(values, censored, lower, upper, rough, None)
        if (values[~rough] > 0).all() and (values > 0).any():
            # An error may make the reading of a positive input negative, which rules no family out.
            values = np.maximum(values, values[values > 0].min())
        convolution = Convolution.of(lower[rough], upper[rough], errors[rough])
        return cls(values, censored, lower, upper, rough, convolution)

    @property
    def is_interval(self) -> Array:
        return (self.censored == 0) & (self.lower < self.upper) & ~self.rough


class _LikelihoodModel(GenericLikelihoodModel):
    """A `Likelihood` in the form that statsmodels maximizes."""

    def __init__(self, likelihood: Likelihood, sample: "_Sample"):
        super().__init__(sample.values, extra_params_names=list(FAMILIES[likelihood.name].native))
        self.likelihood = likelihood
        self.sample = sample
        self.df_model = 0
        self.df_resid = len(sample.values) - len(likelihood.guess)

    def loglikeobs(self, params: Array) -> Array:
        values, censored, lower, upper, rough, convolution = self.sample
        terms = self.likelihood.terms(params, values, censored)
        if (between := self.sample.is_interval).any():
            terms[between] = self.likelihood.terms_between(params, lower[between], upper[between])
        if convolution:
            scores = self.likelihood.scores(params, convolution.edges)
            terms[rough] = np.fmax(convolution.log_likelihoods(scores), IMPOSSIBLE)
        return terms


def fit_families(unfitted: Fits, required: str | None, alone: bool) -> Fits:
    """Fit the families that suit a column of measurements, and rank them with the best first.

    Parameters
    ----------
    unfitted
        The measurements, as a record that has no fit yet.
    required
        A family whose fit must succeed. The warnings concern it, or else the best one.
    alone
        Whether to fit only the `required` family. Without one, it adds those of three parameters.
    """
    column = unfitted.column
    sample = _Sample.of(unfitted)
    values, censored, *_ = sample
    _require_fittable(column, values, censored, required)
    attempts = (_fit(name, sample) for name in _candidates(values, required, alone))
    fits = sorted(filter(None, attempts), key=lambda fit: fit.aic)
    if not fits or (required and required not in {fit.distribution for fit in fits}):
        raise InputError(
            f"{column}: the fit of {required or 'every family'} did not converge. Check the values."
        )
    most_aic = fits[0].aic + INDISTINGUISHABLE_AIC
    fits = [
        fit.model_copy(update={"plausible": fit.plausible and fit.aic <= most_aic}) for fit in fits
    ]
    used = next(fit for fit in fits if required in (None, fit.distribution))
    doubts = _doubts(column, used, fits[0], int(np.sum(censored == 0)))
    doubts += _rounding_doubts(column, sample)
    return unfitted.model_copy(update={"cdf": TAIL_CDF, "fits": tuple(fits), "warnings": doubts})


def with_bounds(fits: Fits, cdf: Sequence[float], confidence: float, used: str | None) -> Fits:
    """The fits with these quantiles and their limits: all, or the `used` and the plausible ones."""
    readings = Readings.fitted_by(fits)

    def bounded(fit: Fit) -> Fit:
        if used not in (None, fit.distribution) and not fit.plausible:
            return fit
        posterior = FamilyPosterior(fit.distribution, tuple(fit.parameters.values()), readings)
        fitted = marginal_of(fit.distribution, fit.parameters)
        return fit.model_copy(
            update={"bounds": quantile_bounds(fitted, posterior, cdf, confidence)}
        )

    return fits.model_copy(
        update={"fits": tuple(map(bounded, fits.fits)), "confidence": confidence}
    )


def can_be_fitted(unfitted: Fits) -> bool:
    """Whether some measurements are enough to fit a scatter to."""
    values, censored, *_ = _Sample.of(unfitted)
    return bool(np.sum(censored == 0) >= FEWEST_VALUES and np.ptp(values[censored == 0]) > 0)


def fit_with_prior(
    unfitted: Fits, name: str, native: Native, earlier: Readings, normal: NormalPrior
) -> Fits:
    """The one fit to measurements that are too few without their prior.

    The prior has these `native` parameters unless it gives only a scatter, and is either the
    `earlier` readings or the `normal` prior.
    """
    sample = _Sample.of(unfitted)
    _require_in_support(unfitted.column, sample.values, name)
    if not native:
        if sample.censored.all():
            raise InputError(
                f"{unfitted.column}: every value is censored, so the prior must give a mean too."
            )
        values = np.log(sample.values) if FAMILIES[name].positive else sample.values
        native = float(values.mean()), normal.std
    readings = Readings.fitted_by(unfitted)
    parameters = FamilyPosterior(name, native, readings + earlier, normal).likeliest()
    marginal = marginal_of(name, parameters)
    log_likelihood = float(readings.log_likelihood(marginal))
    if not np.isfinite(log_likelihood):
        raise InputError(f"{unfitted.column}: the prior rules these values out. Check its units.")
    fit = Fit(
        distribution=name,
        parameters=parameters,
        standard_error=dict.fromkeys(parameters),
        mean=marginal.mean,
        std=marginal.std,
        log_likelihood=log_likelihood,
        aic=2 * len(parameters) - 2 * log_likelihood,
        plausible=True,
        quantiles=marginal.from_normal(ndtri(np.array(TAIL_CDF))),
    )
    return unfitted.model_copy(update={"cdf": TAIL_CDF, "fits": (fit,)})


def _candidates(values: Array, required: str | None, alone: bool) -> list[str]:
    """The names of the families to fit."""
    if required and alone:
        return [required]
    possible = [name for name in FITTABLE if values.min() > 0 or not FAMILIES[name].positive]
    if alone:
        return possible
    # A third parameter can bound the tail, so a study gets it only by name.
    return [name for name in possible if name == required or len(FAMILIES[name].native) < 3]


def _require_fittable(column: str, values: Array, censored: Array, name: str | None) -> None:
    """Raise an InputError if these measurements cannot be fitted, or not by the family `name`."""
    exact = values[censored == 0]
    if name and name not in FITTABLE:
        raise InputError(
            f"'{name}' is not a distribution that can be fitted. {suggest(name, FITTABLE)}"
        )
    if len(exact) < FEWEST_VALUES:
        kind = "uncensored value(s)" if censored.any() else "value(s)"
        raise InputError(
            f"{column}: {len(exact)} {kind} are too few; a fit needs at least {FEWEST_VALUES}."
        )
    if not np.ptp(exact) > 1e-12 * np.abs(exact).max():
        raise InputError(
            f"{column}: every value is the same ({exact[0]:g}), so it is a constant with no spread"
            " to fit."
        )
    if np.abs(values).max() > 1e150 or np.ptp(values) < 1e-150:  # squares would leave the doubles
        raise InputError(f"{column}: the values are too extreme to fit. Change their units.")
    _require_in_support(column, values, name)


def _require_in_support(column: str, values: Array, name: str | None) -> None:
    if name and FAMILIES[name].positive and values.min() <= 0:
        raise InputError(
            f"{column}: a {name} variable is positive, but the data hold {values.min():g}."
        )


def _fit(name: str, sample: _Sample) -> Fit | None:
    """Fit one family by the Nelder–Mead method. Returns None if that finds no proper maximum."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # convergence is judged below
        try:
            likelihood = Likelihood.near(name, sample.values)
            model = _LikelihoodModel(likelihood, sample)
            optimum = model.fit(
                np.zeros(len(likelihood.guess)),
                method="nm",
                maxiter=2000,
                xtol=1e-7,
                ftol=1e-11,
                disp=False,
                skip_hessian=True,
            )
            free = optimum.params
            covariance = np.linalg.inv(-model.hessian(free))
            estimates = map(float, likelihood.native(free))
            native = dict(zip(FAMILIES[name].native, estimates, strict=True))
            marginal = marginal_of(name, native)
        except (InputError, ArithmeticError, ValueError):
            return None
        if name == "gev" and abs(native["shape"]) > MOST_GEV_SHAPE:
            return None
        converged = optimum.mle_retvals["converged"] and optimum.llf > LEAST_LOG_LIKELIHOOD
        if not (converged and np.all(np.diag(covariance) > 0)):
            return None
        errors = _standard_errors(likelihood, free, covariance)
        significance = p_value(
            likelihood, free, _imputed(likelihood, free, sample), sample.censored
        )
        return Fit(
            distribution=name,
            parameters=native,
            standard_error=dict(zip(native, errors, strict=True)),
            mean=marginal.mean,
            std=marginal.std,
            log_likelihood=optimum.llf,
            aic=2 * len(native) - 2 * optimum.llf,
            p_value=significance,
            plausible=significance > REJECTED_BELOW,
            quantiles=marginal.from_normal(ndtri(np.array(TAIL_CDF))),
        )


def _imputed(likelihood: Likelihood, free: Array, sample: _Sample) -> Array:
    """The values, with each interval or rough reading replaced by a draw of the fit given it.

    Ties at the middles, and the errors' scatter, would reject even the right family. So equal
    values are taken to have been rounded, even if the user did not say so.
    """
    half_step = _half_steps(sample)
    between = sample.is_interval | (half_step > 0)
    lower = (sample.lower - half_step)[between]
    upper = (sample.upper + half_step)[between]
    rng = np.random.default_rng(len(between))  # fixed, so that the same data give the same verdict
    cdf = rng.uniform(likelihood.call("cdf", free, lower), likelihood.call("cdf", free, upper))
    values = sample.values.copy()
    values[between] = likelihood.call("ppf", free, cdf).clip(lower, upper)
    if convolution := sample.convolution:
        masses = cell_masses(likelihood.scores(free, convolution.edges))
        given = np.cumsum(masses[:, None] * convolution.kernel, axis=0)
        cell = np.sum(given < given[-1] * rng.random(given.shape[1]), axis=0)
        cdf = np.cumsum(masses)[cell] - masses[cell] * rng.random(len(cell))
        drawn = likelihood.call("ppf", free, cdf.clip(1e-12, 1 - 1e-12))
        values[sample.rough] = np.where(sample.censored[sample.rough], values[sample.rough], drawn)
    return values


def _half_steps(sample: _Sample) -> Array:
    """For each exact value that others equal, half the step to which it was rounded; else 0.

    The step is the distance to the nearest other value, which is small for a true atom among
    values that were not rounded.
    """
    is_exact = (sample.lower == sample.upper) & ~sample.rough
    levels, level, counts = np.unique(
        sample.values[is_exact], return_inverse=True, return_counts=True
    )
    halves = np.zeros(len(sample.values))
    if len(levels) >= FEWEST_VALUES:
        gaps = np.diff(levels)
        nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        steps = np.minimum(nearest, WIDEST_STEP * gaps.min()) * (counts > 1)
        halves[is_exact] = steps[level] / 2
    return halves


def _standard_errors(likelihood: Likelihood, free: Array, covariance: Array) -> Array:
    """The native parameters' errors by the delta method, from the free ones' covariance."""
    jacobian = approx_fprime(free, lambda at: np.array(likelihood.native(at)), 1e-5, centered=True)
    jacobian = jacobian.reshape(len(free), len(free))
    return np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))


def _doubts(column: str, used: Fit, best: Fit, exact_count: int) -> tuple[Doubt, ...]:
    """The warnings about the fit that will be used."""
    doubts = []
    if not used.plausible:
        better = ""
        if used is not best:
            better = f" {best.distribution} fits better, by {used.aic - best.aic:.1f} in AIC."
        doubts.append(
            POOR_FIT(family=used.distribution, column=column, p_value=used.p_value, better=better)
        )
    if exact_count < FEW_VALUES:
        doubts.append(FEW_MEASUREMENTS(column=column, count=exact_count))
    return tuple(doubts)


def _rounding_doubts(column: str, sample: _Sample) -> tuple[Doubt, ...]:
    """A warning if rounding adds noticeably to the scatter, by Sheppard's correction."""
    steps = 2 * _half_steps(sample)
    excess = np.mean(steps**2) / 24 / sample.values.var()
    if not (excess > NOTICEABLE_EXCESS and np.mean(steps > 0) > 0.5):
        return ()
    return (ROUNDING_IGNORED(column=column, step=steps[steps > 0].min(), excess=excess),)
