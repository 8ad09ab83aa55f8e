"""Fits and test plans in the terminal."""

import shutil
import textwrap

from pemsens import Result
from pemsens.core.records import Fits
from pemsens.result.wording import number, percent
from pemsens_cli.summary import print_table, print_warnings, say


def print_fits(fits: Fits) -> None:
    best, censored = fits.fits[0], sum(map(abs, fits.censored))
    say(f"Best fit to {fits.column}: {best.distribution}", "bold")
    say(
        f"From {len(fits.values):,} values{f', {censored:,} of them censored' if censored else ''}."
    )
    rows = (
        (
            fit.distribution,
            ", ".join(
                f"{k} {number(v, 6)} ± {number(fit.standard_error[k], 2)}"
                for k, v in fit.parameters.items()
            ),
            f"{fit.aic - best.aic:.1f}",
            number(fit.p_value, 2),
            "yes" if fit.plausible else "no",
        )
        for fit in fits.fits
    )
    print_table(("family", "parameters ± standard error", "ΔAIC", "p", "plausible"), rows)
    rivals = [fit for fit in fits.fits if fit.plausible] or [best]
    headers = ("quantile", *(f"{100 * (cdf or 0):g}%" for cdf in fits.cdf))
    print_table(headers, ((fit.distribution, *map(number, fit.quantiles)) for fit in rivals))
    if len(rivals) > 1:
        say("The data cannot tell these families apart, however much their tails differ.")
    print_warnings(fits.warnings)


def print_plan(result: Result) -> None:
    assert result.plan
    width = min(shutil.get_terminal_size().columns, 100)
    say(textwrap.fill(result.plan.advice[0], width), "bold")
    rows = (
        (
            name,
            f"{v.tests:,}",
            f"{v.additional_tests:,}",
            f"{v.additional_tests * (v.test_cost or 0):,.12g}",
            percent(v.variance_share),
            percent(v.variance_share_data_only),
        )
        for name, v in result.plan.variables.items()
        if v.tests
    )
    print_table(("input", "tests", "more", "cost", "share of variance", "trusting only data"), rows)
    for paragraph in result.plan.advice[1:]:
        say("\n" + textwrap.fill(paragraph, width))
    print_warnings(result.plan.warnings)
