"""Weighted samples from any source, reduced and ready for the estimators."""

from dataclasses import dataclass

import numpy as np

from pemsens.evaluations import Evaluations
from pemsens.inputs.joint import Inputs
from pemsens.records import Surrogate, Weighting
from pemsens.sensitivity.cells import Cells
from pemsens.sensitivity.replicates import Replicates
from pemsens.sensitivity.tally import Tally
from pemsens.study.study import Problem


@dataclass(frozen=True, eq=False)
class Sampled:
    """`rows` holds the study's unweighted runs too, and may be a subsample of those summed."""

    method: str
    replicates: Replicates
    rows: Evaluations
    steps: tuple[str, ...] = ()
    surrogate: Surrogate | None = None
    unseen: float = 0.0  # P_f that could lie beyond reweighted samples

    @classmethod
    def of(
        cls,
        method: str,
        problem: Problem,
        inputs: Inputs,
        rows: Evaluations,
        weighting: Weighting,
        steps: tuple[str, ...] = (),
    ) -> "Sampled":
        """From rows in memory."""
        weighted = rows.weighted()
        failing = weighted.x[problem.limit.fails(weighted.response)]
        ends = [np.quantile(failing, (0.01, 0.99), axis=0)] if len(failing) else []
        reach = max((np.abs(inputs.to_scores(x)).max(initial=0) for x in ends), default=0)
        tally = Tally.around(inputs, problem.limit, cells_for(problem, inputs, reach), weighted)
        return cls(method, Replicates(tally, tally.of(weighted), weighting), rows, steps)


def cells_for(problem: Problem, inputs: Inputs, reach: float = 0) -> Cells:
    """Cells that extend well past failures at normal scores of about `reach`."""
    return Cells(float(np.clip(np.ceil(reach + 2), Cells.reach, 30)), problem.chosen_knots(inputs))
