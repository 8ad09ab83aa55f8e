"""The rows of a plan's sheet: one for each test, for the lab to fill in."""

import hashlib
from collections.abc import Iterator
from typing import Any

from pemsens.errors import InputError
from pemsens.result.findings import Findings
from pemsens.study.measurements import MOST_MEASUREMENTS
from pemsens.study.sheet import ID, OWN_HEADINGS, STOP_AT, STOPPED, TEST

UNIT = "unit"
SERIES_DIGITS = 5  # of the mark that tells one sheet's ids from another's


def sheet_rows(result: Findings) -> Iterator[dict[str, Any]]:
    """The ids depend on the plan and on the readings so far, so that no later sheet repeats one."""
    plan = result.plan
    bought = {kind: tests for kind, tests in plan.tests.items() if tests.count} if plan else {}
    if not (plan and bought):
        return
    names = [
        name for name in plan.variables if any(name in one.measures for one in bought.values())
    ]
    if clashes := {*names} & {*OWN_HEADINGS, UNIT}:
        raise InputError(f"A sheet has its own column '{min(clashes)}'. Rename that variable.")
    if sum(tests.count for tests in bought.values()) > MOST_MEASUREMENTS:
        raise InputError(f"A sheet can hold at most {MOST_MEASUREMENTS:,} tests.")
    so_far = [(name, fits.values) for name, fits in (result.fits or {}).items()]
    orders = [(kind, tests.count, tests.stop_at) for kind, tests in bought.items()]
    series = hashlib.sha256(repr((so_far, orders)).encode()).hexdigest()[:SERIES_DIGITS]
    has_units = any(plan.variables[name].unit for name in names)
    for kind, tests in bought.items():
        units = ", ".join(plan.variables[name].unit or "none" for name in tests.measures)
        for number in range(1, tests.count + 1):
            row = {ID: f"{kind}-{series}-{number}", TEST: kind, STOP_AT: tests.stop_at}
            yield (
                row | dict.fromkeys(names) | ({UNIT: units} if has_units else {}) | {STOPPED: None}
            )
