"""The tuned values of the search for a posterior.

Residuals are in units of the measurements' errors. A *misfit* is |u|² + |residuals|², which is
minus twice the log of the posterior density.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PosteriorTuning:
    """The search for the posterior of the inputs, given measurements."""

    # The descent to a mode
    first_descent_share: float = 0.4  # of the effort: nothing else can work without a mode
    most_iterations: int = 25  # a sharp and curved valley takes about ten
    longest_step: float = 4  # a slope may point absurdly far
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
    start_extent: float = 4.5  # a mode whose basin begins farther out is very unlikely
    other_descents_share: float = 0.08  # of the effort
    nonlinear: float = 0.5  # relative error of a mode's slopes, from which a start may lead away
    patience: tuple[int, int] = (3, 1500)  # fruitless descents: least, and one more for such effort
    same_mode: float = 2  # in the mode's own standard deviations
    negligible_mode: float = 1e-9  # of the posterior: it could not matter even if all of it failed
    most_modes: int = 8  # each needs a search of its own
    calls_per_mode: int = 100  # fewer would not find its failure
    enough_agreeing: float = 0.05  # of plain samples, as effective ones: they cover any mode

    # Curved coordinates
    learning_share: float = 0.18  # of the effort, for runs that show how the posterior curves
    fewest_in_round: int = 16  # of those runs, and keep two rounds of eight workers busy
    round_growth: float = 1.3  # since each round must improve on all before it
    most_learning_runs: int = 600  # the regression's time grows as their cube
    learning_spread: tuple[float, float] = (0.8, 2.0)  # of the posterior's, to reach its tails
    farthest_failure: float = 6  # the runs go no farther toward it
    accurate: float = 0.3  # squared error of the predicted residuals, which hardly moves a weight
    length_scales: tuple[float, ...] = (1, 2, 4, 8)  # times the runs' own radius
    nuggets: tuple[float, ...] = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1, 10)  # from exact to noise
    sharp: float = 1.5  # a direction in which the residuals change faster is held to the ridge
    newton_steps: int = 4  # onto the ridge, each of which squares the error
    trial_points: int = 400  # free predictions, by which coordinates are centred and compared
    trial_spread: float = 1.5  # so that the tails count too
    centring_steps: int = 3  # each is a Newton step, and exact for a normal posterior
    most_cross_terms: int = 6  # directions, among which correlations are fitted too
    straight_enough: float = 0.3  # std of the log weights, below which curving gains nothing

    # The proposal
    prior_effort: float = 0.2  # of the effort; failure without the observations is a comparison
    prior_defensive_share: tuple[float, float] = (0.07, 0.2)  # for the figures before observing
    share_by_mass: float = 0.3  # of the samples go by a mode's probability, the rest by its P_f
    negligible_beside_failure: float = 0.003  # a mode with less probability than this × P_f
