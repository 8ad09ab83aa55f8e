"""Points to run elsewhere: a scheme's, or a fixed design's."""

from typing import TYPE_CHECKING

import numpy as np

from pemsens.collect.points import columns_to_fill, points_in_advance, seed_column
from pemsens.study.study import Study, problem_of

if TYPE_CHECKING:
    import pandas as pd


def points(study: Study) -> "pd.DataFrame":
    """The points at which to run the model elsewhere, as a table to fill in for `analyze`.

    Parameters
    ----------
    study
        A study with a fixed design (such as sobol, with a number of samples), a scheme of point
        estimates, or both.

    Returns
    -------
    pandas.DataFrame
        A row for each point, with a column for each variable and then the empty ones to fill in.
        Those are the `response`, which along an axis is the worst one, and any outputs that
        observations name. With modes, they are only outputs. An output that may lie along the axis
        has a column for each position, such as ``y[3]``. A stochastic model's table also has the
        `seed` to run each point with.
    """
    import pandas as pd

    problem = problem_of(study)
    problem.require_distributions()
    x = points_in_advance(problem)
    values = problem.constants | dict(zip(problem.inputs.names, x.T, strict=True))
    variables = {name: values[name] for name in problem.columns}
    empty = dict.fromkeys(columns_to_fill(problem), np.nan)
    return pd.DataFrame(variables | seed_column(problem, len(x)) | empty)
