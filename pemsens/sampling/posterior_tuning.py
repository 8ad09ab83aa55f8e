"""The tuned values of the search for a posterior.

Residuals are in units of the measurements' errors. A *misfit* is |u|² + |residuals|², which is
minus twice the log of the posterior density.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PosteriorTuning:
    """The search for the posterior of the inputs, given measurements."""

    most_for_posterior: float = 0.5  # of the effort, for all its modes and their curvature
    plateau_repeats: float = 2.5  # times as often as any other value does a plateau's value occur
    plateau_residual: float = 1.5  # a plateau that agrees less with the reading is another mode

    # The descent to a mode
    first_descent_share: float = 0.4  # of the effort: nothing else can work without a mode
    most_iterations: int = 25  # a sharp and curved valley takes about ten
    longest_step: float = 4  # a slope may point absurdly far
    local_step: float = 1.5  # of a later descent, which must not leap over the mode below it
    shorter_steps: tuple[float, ...] = (1, 0.5, 0.2, 0.05)  # tried at once, if a step fails
    corrections: int = 2  # that bring those steps back into a curved valley
    good_step: float = 0.7  # of the predicted fall in misfit: such a step needs no shorter ones
    converged: float = 0.1  # a smaller fall in misfit moves the mode by under a third of its σ
    farthest: float = 20  # weights underflow a little farther out
    likeliest_value: float = 0.2  # a discrete input with no likelier value is taken for continuous
    secant_step: float = 0.5  # which spans a few of the values of such an input
    probe: float = 3  # an input with no slope is moved so far, to see whether it is idle

    # Other modes
    start_share: float = 0.02  # of the effort, for far points from which to seek other modes
    start_count: tuple[int, int] = (8, 200)  # least and most
    start_extent: float = 5  # a mode whose basin begins farther out is very unlikely
    nearest_start: float = 0.5  # of that extent: with many inputs, all far out at once are absurd
    toward_failure: tuple[float, ...] = (2, 3.5, 5)  # more starts, down the margin's slope
    other_descents_share: float = 0.08  # of the effort, for starts that may lead nowhere new
    nonlinear: float = 0.3  # relative error of a mode's slopes, from which a start may lead away
    clear_change: float = 1.5  # prior stds: mere curvature can reverse a smaller predicted change
    patience: tuple[int, int] = (2, 2000)  # fruitless descents: least, and one more for such effort
    same_start: float = 0.5  # starts that are closer lie in one basin
    same_mode: float = 2  # in the mode's own standard deviations
    negligible_mode: float = 1e-9  # of the posterior: it could not matter even if all of it failed
    patch_misfit: float = 25  # above the mode's: a point of higher misfit is too unlikely to matter
    uncovered: float = 6  # beyond typical points v, where no search or sample would reach
    most_modes: int = 8  # each needs a search of its own
    calls_per_mode: int = 150  # of the effort: fewer would not find its failure
    enough_agreeing: float = 0.05  # of plain samples, as effective ones: they cover any mode

    # Curved coordinates
    learning_share: float = 0.18  # of the effort, for runs that show how the posterior curves
    fewest_in_round: int = 16  # of those runs, and keep two rounds of eight workers busy
    round_growth: float = 1.5  # since each round must improve on all before it
    most_learning_runs: int = 1000  # the regression's time grows as their cube
    learning_spread: tuple[float, float] = (0.8, 2.0)  # of the posterior's, to reach its tails
    farthest_failure: float = 6  # the runs go no farther toward it
    accurate: float = 0.3  # squared error of the predicted residuals, which hardly moves a weight
    length_scales: tuple[float, ...] = (1.2, 3, 8)  # times the runs' own radius
    stretchings: tuple[float, ...] = (0, 0.4, 0.8)  # an input with more slope may curve more
    nuggets: tuple[float, ...] = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1, 10)  # from exact to noise
    sharp: float = 1.5  # a direction in which the residuals change faster is held to the ridge
    newton_steps: int = 4  # onto the ridge, each of which squares the error
    trial_points: int = 400  # free predictions, by which coordinates are centred and compared
    trial_spread: float = 1.5  # so that the tails count too
    centring_steps: int = 3  # each is a Newton step, and exact for a normal posterior
    most_cross_terms: int = 6  # directions, among which correlations are fitted too
    straight_enough: float = 0.1  # std of the log weights, below which curving gains nothing

    # The proposal
    search_effort: float = 0.7  # of the effort left, since a ratio needs a larger final sample
    prior_effort: tuple[float, float] = (0.1, 0.2)  # of the effort: that P_f is only a comparison
    prior_effort_per_input: int = 13  # within those limits; it then affords a design point
    most_for_prior: float = 0.4  # of the calls left, as its effort, of which it spends half
    posterior_samples: tuple[int, float] = (120, 0.6)  # at least so many, or this part of a sample
    prior_defensive_share: tuple[float, float] = (0.07, 0.2)  # for the figures before observing
    fewest_in_adaptation: int = 10  # points of a round: fewer could only spoil the polytopes
    wide_share: float = 0.25  # of a mode's samples, since its tails are not quite normal
    wide_reach: float = 0.9  # of the way to each polytope's centre, as a boundary may curve inward
    wide_excess: float = 0.8  # their std is 1 + this/√inputs, so that weights stay moderate
    share_by_mass: float = 0.35  # beside 1 for failure, for the modes that hardly fail
    least_share: float = 0.1  # split among all modes, so that each one's failure is visited
    negligible_beside_failure: float = 0.003  # a mode with less probability than this × P_f
