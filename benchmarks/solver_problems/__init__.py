"""Simulated black boxes that behave as real solvers do. They need only numpy and scipy.

    pemsens.run(pemsens.Study(**PROBLEMS[name].settings()), budget=2000, seed=1)

The methods were designed on the problems of `development.py`, and tuned on those of `further.py`
too. So the figures of both sets are somewhat better than those of new problems would be.
"""

from solver_problems.development import DEVELOPMENT
from solver_problems.further import FURTHER

SETS = {"development": DEVELOPMENT, "further": FURTHER}
PROBLEMS = {problem.name: problem for problems in SETS.values() for problem in problems}
