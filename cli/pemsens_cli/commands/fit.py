"""The command `pemsens fit`, which fits distributions to measurements."""

from pathlib import Path

import click

import pemsens
from pemsens_cli.options import FILE, Command, json_option
from pemsens_cli.streams import print_json, print_shown, tell


def _probabilities(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    try:
        return [float(word) for text in texts for word in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            "give probabilities with commas between, such as 0.05,0.98"
        ) from None


@click.command(cls=Command)
@click.argument("table", type=FILE)
@click.option(
    "--column", metavar="NAME", help="The measurements, if the table has several columns."
)
@click.option("--censored", metavar="NAME", help="A column that is 1 where a test stopped early.")
@click.option("--left-censored", metavar="NAME", help="A column that is 1 where the value is less.")
@click.option("--failed", metavar="NAME", help="A column that marks failed tests: 1, yes, or F.")
@click.option("--count", metavar="NAME", help="A column of how many tests each row stands for.")
@click.option("--upper", metavar="NAME", help="A column of upper ends, if readings are intervals.")
@click.option("--rounded-to", type=float, help="The step to which the readings were rounded.")
@click.option("--missing", type=float, multiple=True, help="A code for no reading, such as 99.")
@click.option(
    "--cdf",
    metavar="P,P,…",
    multiple=True,
    callback=_probabilities,
    help="The quantiles that get limits [default: 0.01,0.05,0.1,0.9,0.95,0.99].",
)
@click.option("--confidence", default=0.95, show_default=True, help="That of each one-sided limit.")
@click.option("--plot", type=FILE, help="Draw the fits on probability paper: .png, .svg or .pdf.")
@click.option("--distribution", metavar="NAME", help="Fit this family alone.")
@json_option
def fit(
    table: Path,
    column: str | None,
    censored: str | None,
    left_censored: str | None,
    failed: str | None,
    count: str | None,
    upper: str | None,
    rounded_to: float | None,
    missing: tuple[float, ...],
    cdf: list[float],
    confidence: float,
    plot: Path | None,
    distribution: str | None,
    as_json: bool,
) -> None:
    """Fit distributions to measurements, and give their basis and characteristic values."""
    fits = pemsens.fit(
        table,
        column=column,
        censored=censored,
        left_censored=left_censored,
        distribution=distribution,
        failed=failed,
        count=count,
        upper=upper,
        rounded_to=rounded_to,
        missing=missing or None,
        cdf=cdf or None,
        confidence=confidence,
    )
    if plot:
        from pemsens.report.pictures import save_picture

        save_picture(pemsens.figures(fits)["fits"], plot)
        tell(f"Wrote {plot}.")
    if as_json:
        print_json(fits.to_dict())
    else:
        print_shown(fits)
