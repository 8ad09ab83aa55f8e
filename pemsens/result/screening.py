"""What can be done about an input's critical ranges, in sentences."""

from pemsens.core.records import CriticalRange, Regions, judged_figure
from pemsens.result.findings import Findings
from pemsens.result.numbers import number, percent, probability

LEVEL_DIGITS = 4


def screen_for_target(name: str, regions: Regions) -> str | None:
    """The screen on one input that meets the target, as a clause that starts with a verb."""
    for side, screen in regions.screening or ():
        if screen.for_target is not None:
            level = f"{number(screen.for_target, LEVEL_DIGITS)} {regions.unit}".rstrip()
            return f"screen out {name} {side} {level}"
    return None


def mildest_screen(result: Findings) -> str | None:
    """The same for the input whose screen scraps least, as far as its knots tell."""

    def scrapped(regions: Regions) -> float:
        shares = [1.0]
        for side, screen in regions.screening or ():
            if screen.for_target is not None:
                sign = 1 if side == "below" else -1
                pairs = zip(regions.x, screen.removed, strict=True)
                shares += [share for x, share in pairs if sign * (x - screen.for_target) >= 0]
        return min(shares)

    by_loss = sorted((result.regions or {}).items(), key=lambda item: scrapped(item[1]))
    return next(filter(None, (screen_for_target(*item) for item in by_loss)), None)


def screen_note(result: Findings) -> str | None:
    clause = mildest_screen(result)
    return clause and f"The target would be met if an inspection could {clause}."


def actions(name: str, regions: Regions, result: Findings) -> str:
    """What screening out its strongest range would do, and how common that range may be."""
    if not (regions.screening and regions.critical and result.failure) or regions.given:
        return ""
    part = max(regions.critical, key=lambda one: one.share)
    subject = "it" if len(regions.critical) == 1 else f"the {part.label}"
    factor = (1 - part.failure_share) / (1 - part.probability or 1)
    if factor >= 1:  # as for a dependent input, whose range may hold few failures
        return ""
    left = probability(factor * (result.failure.probability or 0))
    gain = f"leave P_f = {left}" if factor > 0 else "leave no failure that the samples met"
    fitted = ", as fitted" if result.limited_data else ""
    sentences = [
        f"Screening {subject} out would scrap {percent(part.probability)}, and {gain}{fitted}."
    ]
    figure = judged_figure(result.failure, result.limited_data)
    if part.allowed_probability is not None or (figure and figure.verdict == "not met"):
        sentences.append(_allowed(part))
    if clause := screen_for_target(name, regions):
        sentences.append(f"To meet the target, {clause}.")
    return " ".join(sentences)


def _allowed(part: CriticalRange) -> str:
    if part.allowed_probability is None:
        return "That alone would not meet the target."
    if part.allowed_probability == 1:
        return "The target is met however common that range is."
    factor = number(part.allowed_probability / part.probability, 2)
    return f"The target holds if that range is at most {factor} times as common as assumed."
