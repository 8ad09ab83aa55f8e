"""The mechanisms of the search that a benchmark can switch off, one at a time."""

from enum import Enum


class Mechanism(Enum):
    """An optional part of the search. Its value says what it does.

    `benchmarks/mechanisms.py` measures what each one is worth, and `docs/architecture.md` has the
    table. One that changes no figure does not belong here, nor in the code.
    """

    NOISE = "measure the noise, and widen the steps to suit it"
    COMPONENTS = "split formulas into smooth component limit states"
    PLAIN_SAMPLES = "use plain Sobol' points where failure is common"
    DESIGN_POINTS = "solve for the design point of each cut set"
    FAR_PLANES = "close a thin band with a second plane"
    JUMP_PLANES = "find the plane of a jump from pass and fail alone"
    EARLIER_RUNS = "follow failures among the point estimates' runs"
    SYMMETRY = "try mirrored and shifted copies of a design point"
    EXPLORATION = "look for other modes with exploration samples"
    INPUT_AXES = "explore first along each input"
    EXPLORING_MODES = "follow exploration samples for each named mode too"
    SURROUNDING = "use one wide component where failure surrounds the origin"
    EXPLORING_POSITIONS = "explore at single positions of an axis"
    SHIFTING_BORROWED = "move a borrowed polytope to the boundary of its own position"
    STRAY_FAILURES = "follow failures that only the defensive part met"
    POLYTOPE_SHARES = "refit the shares of the polytopes' components"
    SHRINKAGE = "shrink a fitted mean toward its common value"
    ADDITIVE_AIM = "aim the proposal by the additive model"
    SCREENING = "screen the candidates for the final sample with a cheap model"
    SHARED_SURFACE = "fit one response surface to all the positions of an axis"
    LABELS = "learn a plateau of failure apart from the smooth margin"
    ACTIVE_INPUTS = "train a surrogate only on the inputs that matter"
    EXACT_PLANES = "fit a linear margin without a Gaussian process"
    COMPRESSING_WARP = "compress large margins before fitting"
    LOGARITHMIC_WARP = "fit the logarithm of capacity over demand"
    SMOOTHNESS = "choose among three smoothnesses of the covariance"
    ROTATION = "turn the length scales toward an oblique ridge"
    SPACE_FILLING = "spend a share of the training runs far from all others"
    SURE_FAILURE = "run one point where the surrogate is sure of failure"
    PATCHING = "add components where a surrogate's failures are too heavy"
    REFUTATION = "follow real failures that the surrogate had ruled out"
