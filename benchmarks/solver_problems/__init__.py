"""Simulated black boxes that behave as real solvers do. They need only numpy and scipy.

    pemsens.run(pemsens.Study(**PROBLEMS[name].settings()), budget=2000, seed=1)

The methods were designed on the problems of `development.py`. Those of `held_out.py` were written
without running pemsens on them. Three showed faults that were then mended, so the figures of that
set are somewhat better than those of new problems would be.
"""

from solver_problems.development import DEVELOPMENT
from solver_problems.held_out import HELD_OUT

SETS = {"development": DEVELOPMENT, "held-out": HELD_OUT}
PROBLEMS = {problem.name: problem for problems in SETS.values() for problem in problems}
