"""An AC load flow of the IEEE 118-bus case, by PYPOWER, with three wind farms added.

The case comes with PYPOWER, which has it from MATPOWER. The wind farms are made up.
"""

import numpy as np
import pandas as pd
from pypower.api import case118, ppoption, runpf
from pypower.idx_brch import F_BUS, PF, PT, QF, QT, T_BUS
from pypower.idx_bus import BUS_I, PD, QD, VM
from pypower.idx_gen import PG

ZONE_ENDS = (32, 67)  # the last bus of the first two zones
WIND_BUSES = (20, 44, 95)
OPTIONS = ppoption(VERBOSE=0, OUT_ALL=0)


def solve(
    demand1: float, demand2: float, demand3: float, wind1: float, wind2: float, wind3: float
) -> dict[str, pd.Series]:
    """Each bus's voltage in per unit, and each branch's apparent power in MVA."""
    case = case118()
    buses = case["bus"]
    planned = buses[:, PD].sum()
    zone = np.searchsorted(ZONE_ENDS, buses[:, BUS_I])
    buses[:, [PD, QD]] *= np.array([demand1, demand2, demand3])[zone, None]
    buses[np.array(WIND_BUSES) - 1, PD] -= [wind1, wind2, wind3]
    case["gen"][:, PG] *= buses[:, PD].sum() / planned  # all units follow the net demand

    solved, converged = runpf(case, OPTIONS)
    if not converged:
        raise RuntimeError("the load flow did not converge")
    lines = solved["branch"]
    power = np.maximum(np.hypot(lines[:, PF], lines[:, QF]), np.hypot(lines[:, PT], lines[:, QT]))
    ends = lines[:, [F_BUS, T_BUS]].astype(int)
    names = [f"{number}: {start}-{end}" for number, (start, end) in enumerate(ends, 1)]
    return {
        "V": pd.Series(solved["bus"][:, VM], [f"bus {bus:.0f}" for bus in buses[:, BUS_I]]),
        "flow": pd.Series(power, names),
    }
