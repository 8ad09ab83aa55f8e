"""Stored samples under another law of the inputs: weights times a ratio of densities."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from pemsens.core.evaluations import Array, Evaluations, effective_count
from pemsens.core.events import Event
from pemsens.errors import InputError
from pemsens.inputs.joint import JointLaw
from pemsens.inputs.marginals import Marginal

FEWEST_FAILURES = 20
UNSEEN_SHARE = 0.05  # of P_f, that may lie where no sample can speak
LOST_MASS = 0.2


def reweighted(
    rows: Evaluations, old: JointLaw, new: JointLaw, event: Event
) -> tuple[Evaluations, float]:
    """The rows, and the most P_f that could lie beyond them.

    A change that the samples cannot support is refused.
    """
    changed, used = old.differences(new), rows.weight > 0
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
    failing = event.fails(rows.quantities) & used
    probability = weight[failing].sum()
    for i in changed:
        _require_covered(old.names[i], old.marginals[i], new.marginals[i], probability)
    _require_spread(rows.weight, weight, failing)
    hidden = rows.weight[failing].sum() / np.sqrt(effective_count(rows.weight[failing]))
    unseen = sum(
        _unseen(
            old.names[i],
            old.marginals[i],
            new.marginals[i],
            x[:, i],
            failing[used],
            hidden,
            probability,
        )
        for i in changed
    )
    return replace(rows, weight=weight), unseen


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


def _require_spread(before: Array, after: Array, failing: Array) -> None:
    failures = np.floor(effective_count(after[failing]))
    if failures < FEWEST_FAILURES and effective_count(before[failing]) < FEWEST_FAILURES:
        raise InputError(
            f"The samples cannot support this change: it needs {FEWEST_FAILURES} effective"
            f" failures, and they hold only {effective_count(before[failing]):.0f}. Run the new"
            " study."
        )
    if failures < FEWEST_FAILURES:
        raise InputError(
            f"The samples cannot support this change: the weights collapse to {failures:.0f}"
            f" effective failures (from {effective_count(before[failing]):,.0f}), and"
            f" {FEWEST_FAILURES} are needed. Try a smaller change, or run the new study."
        )
    mass, noise = after.sum() / before.sum(), 1 / np.sqrt(effective_count(after))
    if mass < 1 - max(LOST_MASS, min(3 * noise, 0.7)):
        raise InputError(
            f"The samples cannot support this change: they cover only {mass:.0%} of the new "
            "distribution. Try a smaller change, or run the new study."
        )


def _unseen(
    name: str,
    old: Marginal,
    new: Marginal,
    x: Array,
    failing: Array,
    hidden: float,
    probability: float,
) -> float:
    """How much failure the new law could add beyond the outermost samples of one input.

    Under the old law, at most `hidden` of P_f could lie there unnoticed.
    """
    ends, unseen = (x.min(), x.max()), 0.0
    for side, end, before, after in zip(
        (-1, 1), ends, _outside(old, *ends), _outside(new, *ends), strict=True
    ):
        outermost = np.argpartition(side * x, -min(10, len(x)))[-10:]
        likely = after * failing[outermost].mean()
        possible = max(after - before, 0) * hidden / max(before, hidden)
        if likely > UNSEEN_SHARE * probability or possible > probability:
            raise InputError(
                f"The samples cannot support this change: {name} would lie beyond every sample "
                f"({end:.4g}) with probability {after:.2g}, which matters beside "
                f"P_f ≈ {probability:.2g}. Run the new study."
            )
        unseen += possible
    return unseen
