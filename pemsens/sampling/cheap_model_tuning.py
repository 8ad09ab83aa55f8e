"""The tuned values of the cheap models: screening, labels, and the surrogate with its audit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScreeningTuning:
    """The choice of the real samples among free candidates, and the cheap model that makes it."""

    most_samples: int = 20_000  # more are precise enough without it
    most_of_formula: int = 5000  # a formula's calls cost less time than screening them would
    close_misfit: float = 0.1  # of an additive model, with which screening gains even then
    factors: tuple[int, int] = (3, 256)  # candidates a sample: fewer gain little, and so do more
    most_candidates: int = 100_000  # in all; their own noise is then under 1%
    most_numbers: int = 6_000_000  # of their inputs or components, which bounds their time
    stage_growth: float = 1  # times the samples so far, before a large sample's next refit
    fewest_in_stage: int = 6  # samples of one group, for the strata to mean something
    samples_per_group: int = 24  # each group's count of failures is rounded, which adds noise
    unscreened_share: float = 0.1  # a wrong forecast then costs at most ten times the variance
    most_unscreened: float = 0.6  # of the samples, with the defensive part
    heaviest: float = 200  # times P_f: a candidate with this weight is sure to be run anyway
    calibration_runs: tuple[int, int] = (48, 3)  # the latest that count, and so many as expected
    most_surprise: float = 5  # standard deviations: one blunder must not set the scale
    trial_candidates: int = 2000  # show how widely a forecast would spread the runs
    most_spread: tuple[float, float] = (4, 0.5)  # times P_f, and more for each input
    error_of_planes: float = 4  # the factor by which polytopes may put P_f too low
    typical_quantile: float = 0.5  # of the weights of the failures among the candidates
    farthest_run: float = 8  # beyond where the samples fall: a quadratic says nothing of it
    least_chance: float = 0.01  # of failure, below which a forecast rests on its assumed tail
    unlikely: float = 0.1  # a chance of failure, below which a good forecast puts little of P_f
    most_for_unlikely: float = 1  # times the runs of the other candidates
    fewest_to_compare: int = 8  # failures, from which screening is judged against doing without
    most_loss: float = 1.3  # in the mean squared weight, which its strata win back
    broad_share: float = 0.5  # of the candidates come from broader components
    broad_reach: float = 0.88  # of the distance of a centre, where a curved boundary still fails
    broad_excess: float = 0.6  # their std is 1 + this/√inputs
    sure_failure_discount: float = 0.8  # larger would help P_f, but starve the sensitivities
    strata: tuple[float, ...] = (0.03, 0.3, 0.9)  # of the forecast: safe, unsure, likely, sure
    weight_step: float = 0.05  # in the log: weights so near each other count as alike
    few_samples: int = 400  # with more, the groups' own scatter shows the heavy failures
    most_terms: int = 320  # all pairs of 20 inputs; a prediction takes time in proportion
    most_runs: int = 3000  # the latest; more change no forecast
    most_directions: int = 4  # lesser ways of failing are left to the polytopes
    same_direction: float = 0.8  # a cosine, above which one quadratic serves both
    near_margin: float = 0.15  # of the runs' spread: beyond this, a run counts for ever less
    largest_margin: float = 8  # spreads
    most_blocks: int = 6  # each takes a fit of its own
    evidence_steps: int = 5  # the penalties need only be of the right order
    same_point: float = 0.05  # runs so close, as in a gradient, would predict each other
    depth_reach: float = 3  # farther from the polytopes, their planes say nothing of the margin
    useful_misfit: float = 0.3  # an additive model with a larger one guides nothing
    typical_points: int = 200  # of a proposal, which show how far out it reaches
    ruled_out: float = 0.005  # a failure with a lower forecast chance is unforeseen
    blunders: tuple[float, float] = (0.05, 2.5)  # share of errors, and how many times as large
    faint_label: float = 0.02  # a probit's tail outlasts the real one, so lower chances are cut
    most_surrogate_candidates: int = 40_000  # a Gaussian process predicts far more slowly
    shared_benefit: float = 1.5  # a position's own fit has too few runs near zero to know its error
    most_for_likelihood: int = 400  # the latest runs, since that fit's time grows as their cube
    runs_per_slope: int = 3  # with fewer, a fit of the measurements' residuals is no guide
    even_likelihood: float = 0.25  # a smaller scatter of the log weights adds little variance
    fewest_runs: int = 12  # with fewer that gave a value, there is no fit


@dataclass(frozen=True)
class LabelTuning:
    """Runs that fail without a useful value, and their classifier."""

    least_gap: float = 0.25  # spreads between a plateau and any other margin
    most_repeats: int = 3  # or so many times the repeats of any other margin
    least_extent: float = 0.05  # a plateau's runs lie farther apart than a gradient's
    sharpnesses: tuple[float, ...] = (2, 10, 100)  # of the prior: from gradual to a clean edge
    constant_scale: float = 3  # a boundary may lie a few spreads from the runs' centre
    later_family: float = 0.4  # curvature matters less than slope
    most_misplaced: int = 2  # runs on the wrong side of a boundary that is still a sharp one
    edge_runs: int = 20  # nearest the boundary, at which its uncertainty is taken
    least_apart: float = 1  # from the run before it, for a run to count among those
    edge_widening: float = 1.5  # since a boundary is less sure between its runs
    informative: float = 0.6  # standard deviations from the boundary, where a run teaches most
    family_penalty: float = 1  # in log probability, which a richer classifier has to gain
    sweeps: int = 25  # of expectation propagation, which is damped
    damping: float = 0.5  # updates of all runs at once would otherwise oscillate
    most_paired_inputs: int = 10  # more have too many pairs for runs that say only yes or no
    most_inputs: int = 60  # with more, the terms are only what is known of the margin


@dataclass(frozen=True)
class LearningTuning:
    """Active learning of a surrogate."""

    most_runs: int = 400  # a Gaussian process takes time as their cube
    real_share: float = 0.55  # of the calls go to real samples, if the surrogate cannot decide
    most_with_tests: int = 900  # calls of training and testing, before real samples
    rough_runs: int = 250  # of training, for a surrogate that only aims the real samples
    most_after_tests: int = 120  # runs, enough to learn a mode that the tests find
    fewest_for_wide_band: int = 100  # real samples; fewer are no better than a poor surrogate
    hopeless_band: float = 0.7  # of P_f: a band so wide at half time will not settle
    batch: int = 4  # runs between refits, which also keeps a few workers busy
    most_from_journal: float = 0.8  # of the budget, so that some runs can still be aimed
    runs_for_units: int = 8  # from which the spread of each margin is taken
    first_runs: tuple[int, int, int] = (12, 3, 2)  # least; per input; per input if there are many
    earlier_run_worth: float = 0.25  # of a first run, since point estimates lie along the axes
    earlier_run_worth_if_many: float = 0.7  # so many inputs allow little more than a trend anyway
    runs_per_input: int = 4  # with fewer, cross-validation cannot be believed
    first_extent: float = 4.5  # the first runs reach out to where rare failures lie
    first_extent_factor: float = 1.4  # times √inputs, the radius of typical points, if that is more
    first_radii: tuple[float, float] = (0.15, 0.6)  # least share, and power: most lie far out
    settled_band: float = 0.03  # of P_f: a narrower band changes no decision
    roughly_settled_band: float = 0.3  # from here on, a surprise points to a new mode
    mode_priority: float = 0.3  # of a mode's band, beside 1 for the system's
    filling_share: float = 0.25  # of the runs fill space, since the band knows nothing of far modes
    filling_runs: tuple[int, int, float] = (2, 6, 0.3)  # per input, plus; at most this share
    testing_share: float = 0.3  # of the calls test a surrogate that is slow to settle
    testing_batches: int = 4  # at once, since testing needs no refit
    fewest_batches_to_test: int = 20  # a smaller budget is all needed for training
    growth_between_searches: float = 1.5  # of the runs, between fresh choices of the covariance
    growth_after_surprise: float = 1.15  # sooner, when the covariance has just been proved wrong
    always_tuned_runs: int = 80  # below this, each batch still moves the parameters
    turns_between_tunings: tuple[int, int] = (3, 60)  # least, and one more for so many runs
    proposal_deviations: tuple[float, float] = (0, 1.96)  # where it fails, and where it may
    turns_per_proposal: int = 5  # a search costs more time than a refit
    search_calls: tuple[int, int] = (8000, 100)  # free predictions: fixed, and per component
    pool: int = 4000  # candidates, which give P_f to a few per cent
    stale_pool: float = 1 / 40  # fewer effective failures mean that the domain has moved
    shortlist: int = 300  # candidates, among which correlations are worked out
    sure: float = 3  # standard deviations, from which a verdict is sure, or an error a surprise
    refuting: float = 4  # standard deviations: a test among hundreds must be surer still
    clear_margin: float = 0.25  # of that at the origin; nearer, a boundary is merely misplaced
    filling_candidates: int = 600  # directions, half of them along one or two inputs
    filling_beyond_index: float = 1.2  # a mode farther beyond β cannot matter
    filling_extent: tuple[float, float] = (3, 7.2)  # least, and while nothing fails
    filling_radius: tuple[float, float] = (0.6, 1.8)  # least; and most, in a general direction
    failing_appeal: float = 0.2  # a point known to fail can show no new mode
    axis_appeal: float = 1.25  # most modes lie along one input


@dataclass(frozen=True)
class PatchingTuning:
    """Components that are added to a surrogate's proposal where its failures are too heavy."""

    rounds: int = 4  # each covers the heaviest that the last one left
    points: int = 12_000  # predictions of a round, among which a minor way of failing shows
    wide_std: float = 1.8  # such points meet a corner of three inputs at 2σ once in 400
    good_variance: float = 12  # mean squared weight over P_f²; candidates are too many to mind it
    components: int = 60  # of one round; each slows every later density
    least_coordinate: float = 1.5  # a smaller one of a failing point is there by chance
    share: float = 0.25  # so that a needless patch costs little


@dataclass(frozen=True)
class ProcessTuning:
    """The fit of one Gaussian process."""

    runs_per_input: int = 40  # suffice for one component among many, and keep its fit quick
    most_noise: float = 0.1  # of the runs' variance: more would explain a real feature away
    many_components: int = 4  # with more, the fits' time matters
    iterations: tuple[int, int] = (30, 15)  # of the optimizer: from a first guess, and from a fit
    most_length_scales: int = 25  # more inputs share one, since few runs cannot fix them all
    runs_for_choice: int = 5  # per input: with fewer, the likelihood favours a form by chance
    decisive_gain: float = 10  # in log likelihood, which even few runs do not give by chance
    compressed_beyond: float = 3  # times the typical margin: larger ones would swamp the boundary
    same_sign: float = 0.9  # of the runs must have capacity and demand of one sign for a logarithm
    logarithmic_knee: float = 0.05  # of the demand, below which the logarithm turns linear
    worth_rotating: float = 0.003  # a larger cross-validation error may come from an oblique ridge


@dataclass(frozen=True)
class SurrogateAuditTuning:
    """The predictions of a trained surrogate, and when they are doubted."""

    predictions: int = 2**16  # give P_f to under 1%, and resolve the regions
    most_predicted_numbers: int = 4_000_000  # bounds their memory
    most_outputs: int = 30  # each takes a Gaussian process of its own
    settled_error: float = 0.3  # of cross-validation: far runs may be wrong if the band is narrow
    unsettled_error: float = 0.12  # otherwise the fit has to be good everywhere
    aiming_error: float = 0.4  # with a larger one, it cannot even aim real samples
    widest_band: float = 2  # a factor on P_f, beyond which the estimate says little
    most_drift: float = 1.3  # a factor on P_f over the last refits, beyond which it still moves
    unseen_share: float = 0.05  # of P_f: a smaller missing mode only widens the interval
    mostly_safe: float = 0.6  # planes reach past a curved boundary, so some points are rightly safe
    fewest_real_samples: int = 48  # for errors from eight groups
    most_unforeseen: float = 0.3  # of P_f: with more, the proposal too may lack a way of failing
    fewest_tests_if_flat: int = 100  # far runs, the only sign of a mode if no slope leads to it
    borne_out: float = 0.1  # of P_f in wrong verdicts, up to which the predictions are kept
