"""Stored samples under another law of the inputs: weights times a ratio of densities."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from pemsens.errors import InputError
from pemsens.evaluations import Array, Evaluations, Limit
from pemsens.inputs.joint import Inputs
from pemsens.inputs.marginals import Marginal
from pemsens.inputs.variable import Variable

FEWEST_FAILURES = 20
UNSEEN_SHARE = 0.05  # of P_f, that may lie where no sample can speak
LOST_MASS = 0.2


def reweighted(rows: Evaluations, old: Inputs, new: Inputs, limit: Limit) -> Evaluations:
    """The same rows if nothing changed. Refuses a change that the samples cannot support."""
    changed = [
        i for i, pair in enumerate(zip(old.variables, new.variables, strict=True)) if _differ(*pair)
    ]
    identity = np.eye(len(old)) if old.correlated or new.correlated else np.empty(0)
    if not changed and np.array_equal(old.correlate(identity), new.correlate(identity)):
        return rows
    used = rows.weight > 0
    if not used.any():
        return replace(rows, weight=rows.weight.copy())
    x = rows.x if used.all() else rows.x[used]
    log_ratio = new.log_copula_density(x) - old.log_copula_density(x)
    with np.errstate(invalid="ignore"):
        for i in changed:
            if old.variables[i].parameters is None:
                raise InputError(
                    f"variables.{old.names[i]}: only its ranks are known, so it cannot be "
                    "reweighted. Analyse the table again with its distribution stated."
                )
            log_ratio += new.marginals[i].log_density(x[:, i]) - old.marginals[i].log_density(
                x[:, i]
            )
    weight = np.zeros(len(rows))
    weight[used] = rows.weight[used] * np.exp(
        np.minimum(np.nan_to_num(log_ratio, nan=-np.inf), 200)
    )
    failing = limit.fails(rows.response) & used
    probability = weight[failing].sum()
    for i in changed:
        _require_covered(old.names[i], old.marginals[i], new.marginals[i], probability)
    _require_spread(rows.weight, weight, failing)
    for i in changed:
        _require_tail_seen(
            old.names[i], rows.x[failing, i], weight[failing], new.marginals[i], x[:, i]
        )
    return replace(rows, weight=weight)


def _differ(old: Variable, new: Variable) -> bool:
    return (old.distribution, old.parameters, old.truncate) != (
        new.distribution,
        new.parameters,
        new.truncate,
    )


def _outside(law: Marginal, lower: float, upper: float) -> Array:
    """The probabilities below `lower` and above `upper`."""
    tails = ndtr(law.to_normal(np.array([lower, upper])) * [1, -1])
    return np.where([lower > law.support[0], upper < law.support[1]], tails, 0)


def _require_covered(name: str, old: Marginal, new: Marginal, probability: float) -> None:
    beyond = _outside(new, *old.support).sum()
    if beyond > 0.01 * probability:
        raise InputError(
            f"The samples cannot support this change: {name} gets a wider support, with probability"
            f" {beyond:.2g} outside [{old.support[0]:g}, {old.support[1]:g}], where there is no"
            " sample. Run the new study."
        )


def _effective(weight: Array) -> float:
    scaled = weight / weight.max() if weight.any() else weight
    return float(scaled.sum() ** 2 / (scaled @ scaled)) if weight.any() else 0.0


def _require_spread(before: Array, after: Array, failing: Array) -> None:
    failures = np.floor(_effective(after[failing]))
    if failures < FEWEST_FAILURES and _effective(before[failing]) < FEWEST_FAILURES:
        raise InputError(
            f"The samples cannot support this change: it needs {FEWEST_FAILURES} effective "
            f"failures, and they hold only {_effective(before[failing]):.0f}. Run the new study."
        )
    if failures < FEWEST_FAILURES:
        raise InputError(
            f"The samples cannot support this change: the weights collapse to {failures:.0f} "
            f"effective failures (from {_effective(before[failing]):,.0f}), and {FEWEST_FAILURES} "
            "are needed. Try a smaller change, or run the new study."
        )
    mass, noise = after.sum() / before.sum(), 1 / np.sqrt(_effective(after))
    if mass < 1 - max(LOST_MASS, min(3 * noise, 0.7)):
        raise InputError(
            f"The samples cannot support this change: they cover only {mass:.0%} of the new "
            "distribution. Try a smaller change, or run the new study."
        )


def _require_tail_seen(
    name: str, failing: Array, weight: Array, law: Marginal, sampled: Array
) -> None:
    """Beyond the outermost sample nothing is known, so failure there must be improbable."""
    lowest, highest = sampled.min(), sampled.max()
    for side, beyond in zip((-1, 1), _outside(law, lowest, highest), strict=True):
        # The failure rate among the outermost samples on this side stands for what lies past them.
        edge = np.partition(side * sampled, -min(10, len(sampled)))[-min(10, len(sampled))]
        rate = np.sum(side * failing >= edge) / np.sum(side * sampled >= edge)
        if beyond * rate > UNSEEN_SHARE * weight.sum():
            raise InputError(
                f"The samples cannot support this change: {name} would lie beyond every sample "
                f"({lowest if side < 0 else highest:.4g}) with probability {beyond:.2g}, which "
                f"matters beside P_f ≈ {weight.sum():.2g}. Run the new study."
            )
