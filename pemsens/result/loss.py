"""The loss in sentences: its mean, its worst levels, and the ranges that cost most."""

from itertools import accumulate

from pemsens.core.records import Loss, LossLevel, Numbers, Regions
from pemsens.errors import listing
from pemsens.result.findings import Findings
from pemsens.result.numbers import number, percent

MOST_COSTLY = 3  # inputs that are named
NOISE = 4  # standard errors by which a range's share of the loss must exceed its probability
LEAST_EXCESS = 0.1


def loss_notes(result: Findings) -> list[str]:
    """The sentences on the loss, if the study has one and any sample did."""
    loss = result.loss
    if not loss or loss.mean is None:
        return []
    text = f"Mean loss: {_figure(loss.mean, loss.interval, loss)}"
    if loss.given_failure is not None:
        text += f"; given failure, {_figure(loss.given_failure, loss.given_failure_interval, loss)}"
    text += f". It is in doubt ({listing(loss.doubts)})." if loss.doubts else "."
    notes = [text, *(_level(level, loss) for level in loss.levels)]
    ranges = [_costliest(name, regions) for name, regions in (result.regions or {}).items()]
    costly = sorted(filter(None, ranges), reverse=True)[:MOST_COSTLY]
    if costly and not result.observations:  # given those, the knots' CDF is no share of the runs
        notes.append(f"The loss comes most from {'; '.join(words for _, words in costly)}.")
    return notes


def _figure(value: float, interval: Numbers | None, loss: Loss) -> str:
    text = f"{number(value)} {loss.unit}".rstrip()
    if not interval:
        return f"{text} (from too few samples for an interval)"
    low, high = interval
    if high is None:
        return f"{text} (at least {number(low)})"
    return f"{text} ({number(low, 3)} to {number(high, 3)})"


def _level(level: LossLevel, loss: Loss) -> str:
    worst = f"The worst {100 * (1 - level.cdf):.6g}% of runs"
    if level.value is None or level.shortfall is None:
        return f"{worst} have too few samples to give their loss. Raise sampling.budget."
    return (
        f"{worst} lose {_figure(level.value, level.interval, loss)} or more, and on average "
        f"{_figure(level.shortfall, level.shortfall_interval, loss)}."
    )


def _costliest(name: str, regions: Regions) -> tuple[float, str] | None:
    """By how much an input's costliest tail holds more of the loss than chance, and in words."""
    if not regions.loss_share or regions.given:
        return None
    below = list(accumulate(share or 0 for share in regions.loss_share))
    gaps = [share - (cdf or 0) for share, cdf in zip(below, regions.cdf, strict=False)]
    k = max(range(len(gaps)), key=lambda knot: abs(gaps[knot]))
    noise = sum((error or 0) ** 2 for error in regions.loss_share_standard_error) ** 0.5
    if abs(gaps[k]) < max(NOISE * noise, LEAST_EXCESS):
        return None
    side, share, chance = "up to", below[k], regions.cdf[k] or 0
    if gaps[k] < 0:
        side, share, chance = "above", 1 - share, 1 - chance
    where = f"{name} {side} {number(regions.x[k])} {regions.unit}".rstrip()
    return abs(gaps[k]), f"{where} ({percent(share)} of it, in {percent(chance)} of runs)"
