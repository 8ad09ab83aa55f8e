"""Readings that agree with a value which the model gives over a whole region.

Such is a reading of no crack, or of no overflow. It says only on which side of an edge the inputs
lie, as an observation that held does, and no normal posterior describes that. So the search takes
it for a limit. The estimate still uses its true likelihood.
"""

import numpy as np

from pemsens.core.events import Event, Threshold
from pemsens.core.runs import Array
from pemsens.sampling.targets import Measurements
from pemsens.sampling.tuning import tuning

LEVEL_DIGITS = 6  # of a residual, beyond which two differ only by rounding


def readings_of_plateaus(measurements: Measurements, residuals: Array) -> tuple[Array, list[Event]]:
    """Whether each measurement is such a reading, and the limits that stand for those.

    `residuals` are those of some runs from all over the prior, shape (runs, measurements).
    """
    values = tuning().posterior
    flat = np.zeros(len(measurements), bool)
    limits: list[Event] = []
    for k, column in enumerate(residuals.T.round(LEVEL_DIGITS) if len(residuals) else ()):
        levels, counts = np.unique(column, return_counts=True)
        level = levels[counts.argmax()]
        # The readings of a discrete input, or rounded ones, repeat at every level.
        is_alone = counts.max() > values.plateau_repeats * np.sort(np.append(counts, 1))[-2]
        flat[k] = is_alone and abs(level) < values.plateau_residual
        # The edge of the band on a side that the model never reaches would make a thin slab.
        if flat[k] and levels[0] < level:
            limits.append(Threshold(quantity=measurements.lower[k]))
        if flat[k] and (levels[-1] > level or len(levels) == 1):
            limits.append(Threshold(quantity=measurements.upper[k]))
    return flat, limits
