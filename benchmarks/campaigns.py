"""How often the bounds of limited data hold, in simulated campaigns of strength tests.

A strength R, with a coefficient of variation of 15%, carries a normal load S, with one of 10%. The
load's mean makes the true β 3.3. With runouts, a test stops at the true 70% quantile of R. A
campaign with fewer than three failed specimens cannot be fitted, and is drawn again.

All campaigns share one quadrature over S in place of model runs, and take pemsens's fits and
posteriors. The first few of each case are also run as whole studies, to show that these agree.

Run: python benchmarks/campaigns.py [--campaigns 1000] [--whole 3]
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measure import in_parallel
from numpy.polynomial.hermite_e import hermegauss
from scipy import optimize, stats

import pemsens
from pemsens.core.records import Fits
from pemsens.inputs.families import FAMILIES
from pemsens.inputs.fitting import FEWEST_VALUES, fit_families
from pemsens.inputs.likelihood import Likelihood
from pemsens.inputs.limited.latent import weighted_quantiles, wide_nodes
from pemsens.inputs.limited.posteriors import FamilyPosterior
from pemsens.inputs.limited.readings import Readings

TRUE_INDEX = 3.3
TARGET_INDEX = 3.8
CONFIDENCE = 0.95
LOAD_COV = 0.1
STOPPED_AT_CDF = 0.7
STRENGTHS = {
    "normal": stats.norm(100, 15),
    "lognormal": stats.lognorm(0.149, scale=100),
    "weibull": stats.weibull_min(7.9, scale=106),
}
# Each of these has a lighter lower tail than the true family, and so errs on the unsafe side.
WRONG_FAMILY = {"normal": "lognormal", "lognormal": "gumbel", "weibull": "lognormal"}
SCORES, WEIGHTS = hermegauss(24)
WEIGHTS /= WEIGHTS.sum()


class Case(NamedTuple):
    family: str
    tests: int
    runouts: bool


def mean_load(family: str) -> float:
    def excess(mean: float) -> float:
        return WEIGHTS @ STRENGTHS[family].cdf(mean * (1 + LOAD_COV * SCORES)) - stats.norm.sf(
            TRUE_INDEX
        )

    return optimize.brentq(excess, 10, 100)


MEAN_LOADS = {family: mean_load(family) for family in STRENGTHS}


def campaigns(case: Case) -> Iterator[Fits]:
    """Endless simulated measurements, the same at every call."""
    rng = np.random.default_rng([list(STRENGTHS).index(case.family), case.tests, case.runouts])
    strength = STRENGTHS[case.family]
    stop = strength.ppf(STOPPED_AT_CDF) if case.runouts else np.inf
    while True:
        values = strength.rvs(case.tests, random_state=rng)
        if np.sum(values < stop) >= FEWEST_VALUES:
            censored = (values >= stop).astype(int)
            values = np.minimum(values, stop)
            yield Fits(column="R", values=values, censored=censored, cdf=(), fits=(), warnings=())


def indices(case: Case, measured: Fits, family: str) -> tuple[float, float]:
    """The predictive β and the bound's β, if this family is trusted."""
    likelihood = Likelihood.near(family, np.array(measured.values))
    start = tuple(map(float, likelihood.native(np.zeros(len(FAMILIES[family].native)))))
    posterior = FamilyPosterior(family, start, Readings.fitted_by(measured))
    nodes = wide_nodes(1024, posterior.dimension)
    loads = np.tile(MEAN_LOADS[case.family] * (1 + LOAD_COV * SCORES), (len(nodes.points), 1))
    with np.errstate(all="ignore"):
        probability = (
            stats.norm.cdf(posterior.distribution(nodes.points[:, None]).to_normal(loads)) @ WEIGHTS
        )
    weight = np.exp(nodes.log_weight)
    bound = weighted_quantiles(stats.norm.isf(probability.clip(1e-300, 1)), weight, 1 - CONFIDENCE)
    return stats.norm.isf(weight @ probability), float(bound)


def rival_bounds(case: Case, measured: Fits, named: str) -> Iterator[float]:
    """The bound of the named family, and then that of each family that is not rejected."""
    yield indices(case, measured, named)[1]
    for fit in fit_families(measured, named, alone=False).fits:
        if fit.plausible and fit.distribution != named:
            yield indices(case, measured, fit.distribution)[1]


def outcomes(case: Case, measured: Fits) -> tuple[bool, ...]:
    """With the right family: whether the bound holds, and "met". With a wrong one: each bound."""
    predictive, bound = indices(case, measured, case.family)
    holds = (
        index <= TRUE_INDEX for index in rival_bounds(case, measured, WRONG_FAMILY[case.family])
    )
    named_holds = next(holds)
    return bound <= TRUE_INDEX, predictive >= TARGET_INDEX, named_holds, named_holds or any(holds)


def whole_study(case: Case, measured: Fits, family: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tests.csv")
        table = np.array([measured.values, measured.censored]).T
        np.savetxt(path, table, delimiter=",", header="R,runout", comments="")
        variables = {
            "R": {"distribution": family, "data": str(path), "column": "R", "censored": "runout"},
            "S": {"distribution": "normal", "mean": MEAN_LOADS[case.family], "cov": LOAD_COV},
        }
        return pemsens.run(pemsens.Study(variables, "R - S"), budget=2000, seed=1).limited_data


def differences(case: Case, measured: Fits) -> list[float]:
    """In β, of a whole study from the quadrature: the predictive one, and the two bounds."""
    right = whole_study(case, measured, case.family)
    wrong = WRONG_FAMILY[case.family]
    found = right.predictive, right.bound, whole_study(case, measured, wrong).bound_any_family
    exact = *indices(case, measured, case.family), min(rival_bounds(case, measured, wrong))
    return [figure.reliability_index - index for figure, index in zip(found, exact, strict=True)]


def simulate(case: Case, count: int, whole: int) -> tuple[np.ndarray, list[list[float]]]:
    shares = np.mean([outcomes(case, one) for one in itertools.islice(campaigns(case), count)], 0)
    return shares, [differences(case, one) for one in itertools.islice(campaigns(case), whole)]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--campaigns", type=int, default=1000)
    parser.add_argument("--whole", type=int, default=3)
    options = parser.parse_args()
    cases = [Case(*parts) for parts in itertools.product(STRENGTHS, (5, 10, 30), (False, True))]
    tasks = [(case, options.campaigns, options.whole) for case in cases]
    print("family    tests runouts  bound holds   met  wrong family's bound  bound_any_family")
    all_differences = []
    for case, (shares, of_case) in zip(cases, in_parallel(simulate, tasks), strict=True):
        all_differences += of_case
        columns = "{:12.1%} {:6.1%} {:21.1%} {:17.1%}".format(*shares)
        print(f"{case.family:10} {case.tests:4} {case.runouts!s:>7} {columns}", flush=True)
    names = "predictive", "bound", "bound_any_family"
    for name, errors in zip(names, np.transpose(all_differences), strict=False):
        print(
            f"{name}: the β of {len(errors)} whole studies differs by "
            f"{np.sqrt(np.mean(errors**2)):.3f} rms, and at most {np.abs(errors).max():.3f}."
        )


if __name__ == "__main__":
    main()
