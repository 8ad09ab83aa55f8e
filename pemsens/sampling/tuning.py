"""Every tuned value of the sampling pipeline, in one frozen object.

Code reads the values in force through `tuning()`. Benchmarks and tests replace them through
`tuned`, and so does a study whose model is noisy (`sampling/noise.py`). Distances are in standard
deviations (σ) of standard normal space. A *share of the effort* is a share of the calls that a
search may plan with: see `SearchTuning.ample_effort`.

Each value decides which points are run. Changing one means that an interrupted study no longer
replays its journal, and can only train a surrogate on it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from pemsens.sampling.cheap_model_tuning import (
    LabelTuning,
    LearningTuning,
    PatchingTuning,
    ProcessTuning,
    ScreeningTuning,
    SurrogateAuditTuning,
)
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.posterior_tuning import PosteriorTuning


@dataclass(frozen=True)
class StrategyTuning:
    """The thresholds by which `choose_strategy` decides."""

    direct_budget: int = 2000  # with fewer calls, a surrogate is more accurate than sampling
    fewest_search_calls: int = 300  # a search and a final sample cannot share fewer
    many_measurements: int = 3  # their joint band is too thin for active learning to refine
    fewest_updating_calls: int = 100  # find a posterior, and leave some samples of it
    fewest_surrogate_calls: int = 8  # fewer leave nothing to cross-validate
    fewest_fallback_calls: int = 600  # a search that is to overrule a surrogate needs some room
    many_inputs: int = 25  # a Gaussian process cannot learn more from a few hundred runs
    starved_calls: int = 150  # per input: with fewer, gradients take most of a search's calls
    strong_blur: float = 0.06  # no slope can then be trusted, but a surrogate fits through it
    most_noisy_inputs: int = 100  # a few hundred runs still give the trend of so many
    most_for_rough: int = 20_000  # calls; with more, a search can afford to do without slopes
    moments_share: float = 0.1  # of the calls: point estimates may take so many unasked
    modest_moments: int = 60  # or so many calls, which also serve a small surrogate as training
    most_unrepaid_moments: int = 150  # calls, for the cheapest scheme when it cannot aim
    probing_share: float = 0.03  # of the calls, to learn first whether the inputs interact
    promising_misfit: float = 0.05  # at those probes: the additive model may then prove exact
    exact_misfit: float = 0.015  # of the response's std: such an additive model can aim alone
    screening_misfit: float = 0.5  # such a one still tells which inputs do nothing
    idle_effect: float = 1e-4  # of the largest effect of an input: a smaller one is rounding


@dataclass(frozen=True)
class NoiseTuning:
    """The measurement of noise. A *blur* is its standard deviation over that of the margin."""

    fewest_calls: int = 50  # a smaller budget cannot spare three, and its surrogate fits the noise
    spacings: tuple[float, ...] = (0.01, 0.1)  # between runs; the second is for rounded results
    negligible: float = 1e-3  # of the change over one spacing: less noise spoils no slope
    farthest_base: float = 8  # a run at the end of an input's support has no line around it
    plain_runs: int = 8  # give the margin's spread within a factor of two
    least_repeat_difference: float = 0.01  # of the noise: a random model differs by more
    staircase_blur: float = 0.03  # steps of about 0.1σ, as hundreds of values have in a tail
    random_blur: float = 0.3  # that a stochastic model is taken to have
    most_strong_noise: float = 1  # of the runs' variance, that a Gaussian process may then fit
    fewest_for_tail: int = 40  # errors, from which the skew of strong noise is fitted
    tail_widening: float = 1.08  # since too light a tail costs more than too heavy a one
    proposal_deviations: tuple[float, float] = (1, 2.5)  # much failure needs an unlucky draw
    heaviest: float = 1000  # times P_f, since likely points that seldom fail hold much of it
    most_for_unlikely: float = 10  # times the other runs, for the same reason
    step_in_blurs: float = 12  # times √inputs: a gradient's direction is then good to about 7°
    longest_step: float = 0.8  # a longer difference shows more curvature than noise
    tolerance_in_blurs: float = 3  # so that a point meant to fail does
    jump_radius_in_blurs: float = 30  # so that noise does not decide on which side a probe lies


@dataclass(frozen=True)
class SearchTuning:
    """How a search for failure divides its calls, and when it changes course."""

    ample_effort: int = 40_000  # calls; beyond this, more searching finds nothing new
    ample_effort_per_input: int = 400  # since every gradient costs a call for each input
    most_numbers: int = 50_000_000  # a search holds all its runs in memory
    numbers_per_target: int = 5  # for each run: a component, and the densities of its Gaussians
    pilot_share: float = 0.03  # enough to see common failure, and to scale the margins
    design_point_share: float = 0.35  # a system may have hundreds of cut sets
    exploration_share: float = 0.25  # the only defence against a mode that no slope shows
    subset_share: float = 0.2  # eight levels of the next size reach a P_f of about 1e-8
    level_share: float = 0.025  # of one subset level
    fewest_in_level: int = 30  # which seed three chains
    round_share: float = 0.045  # of one round of adaptation; three cost an eighth of the effort
    final_share: float = 0.33  # no initializer may touch it, since it gives the estimate
    without_polytopes: float = 1.4  # times as much for chains and rounds, when planes fail
    chain_failures_followed: int = 3  # the nearest few show whether the chains found a new mode
    common_failure: float = 0.05  # above this P_f, aiming gains little over Sobol' points
    enough_failures: int = 400  # plain samples with so many failures give P_f within 10%
    additive_calls_per_input: int = 400  # for a search on the additive model, which is free
    most_additive_calls: int = 60_000  # though not free of time
    cheap_model_patience: int = 4  # fruitless searches: a smooth model hides no thin bands


@dataclass(frozen=True)
class EntriesTuning:
    """How the calls serve many outputs at once, and the limits on the entries of arrays."""

    many_outputs: int = 10  # so many scalar outputs are a purpose of the study, as any array is
    plain_share: float = 0.45  # of the samples, for every output's moments and quantiles
    plain_share_of_history: float = 0.2  # for any failing rows that its order puts among the safe
    search_share: float = 0.3  # of the calls, that a search may plan with beside the entries' fits
    least_search_calls: int = 800  # or so many, if there are, since it must explore too
    search_calls_per_input: int = 30  # with fewer, its gradients would leave no samples
    proposal_share: float = 0.75  # of the aimed samples, against the search's own proposal
    share: float = 0.05  # of the calls, for the runs that the entries are fitted to
    ample_runs: int = 1000  # more of those would not sharpen a direction
    runs_per_input: int = 4  # at least, or a direction is mostly noise
    most_share: float = 0.45  # of the calls, if they are few
    fewest_spare_runs: int = 5  # beyond one an input: with fewer, a fit cannot show its error
    rare_score: float = 1.5  # the plain runs may well lack a value that starts farther out
    probe_share: float = 0.25  # of the calls left, at most, to try each such value
    straight_misfit: float = 0.05  # of a margin's std: with less, a plane needs no curve
    most_curved: int = 150  # margins that get a curve, of those nearest to failure
    turning_steps: int = 4  # of a curve's direction; more move it little
    corners: tuple[float, ...] = (-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2)  # σ, where it may kink
    least_share: float = 0.003  # of the likeliest entry's probability: a rarer one gets a bound
    common: float = 0.01  # a likelier entry needs no more aiming, since plain samples reach it
    union_points: int = (
        50_000  # give the chance of any of the planes within 10%, where that decides
    )
    farthest: float = 12  # σ; a fit says nothing of a limit beyond
    same_direction: float = 0.95  # the cosine above which one Gaussian serves two entries
    most_clusters: int = 60  # since each needs some tens of samples
    scales: tuple[float, ...] = (0.55, 1.0)  # across a plane: for a good fit, and for a poor one
    share_power: float = 0.5  # of a cluster's probability, which gives the lesser ones more
    poor_misfit: float = 0.3  # of a margin's std: such a fit may point the wrong way
    enough_plain_failures: float = 10  # that show any limit which matters, whatever its fit


@dataclass(frozen=True)
class AdaptationTuning:
    """The rounds that refit the proposal."""

    rounds: int = 3  # later ones would gain less than their calls cost the final sample
    most_of_remaining: float = 0.25  # one round may never starve the final sample
    poor_variance: float = 8  # samples per effective one; a unit normal at a plane needs 5
    good_variance: float = 4  # another round cannot improve much on this
    least_log_weight: float = -280  # below this, squared weights underflow
    least_likelihood: float = 1e-12  # of the greatest: such a point adds only time to a fit
    chain_point_worth: float = 0.15  # in independent points, since a chain's states are correlated
    chains_fade_after: float = 20  # effective weighted points, which are better evidence
    stray_log_ratio: float = 2  # of the defensive density over the aimed one, at a stray
    impatience: int = 4  # strays and earlier runs get this much less patience than exploration


@dataclass(frozen=True)
class ProposalTuning:
    """The shares of the parts of a proposal. Each is relative to the others that it stands with."""

    first_polytope_share: float = 0.5  # against a first fit, which rests only on chains
    round_polytope_share: float = 0.2  # against later fits, so that no known mode is dropped
    final_polytope_share: float = 0.25  # where the rounds proved the proposal efficient
    poor_polytope_share: float = 0.12  # where they did not, so that the planes are suspect
    unadapted_polytope_share: float = 0.4  # against an additive model, which no run has tested
    borrowed_polytope_share: float = 0.7  # a fit of a few clusters cannot cover every position
    first_surrounding_share: float = 4  # times the fit's: polytopes miss most of such a domain
    round_surrounding_share: float = 0.5  # by now the fit has seen it
    round_defensive_share: float = 0.05  # rounds are for fitting, and need failures
    defensive_share: tuple[float, float] = (0.15, 0.5)  # bounds the weights, and serves moments
    ample_calls: int = 100_000  # that share is the calls over these, as P_f then needs fewer
    ample_calls_per_input: int = 1000  # P_f needs more calls with many inputs
    ample_calls_per_target: int = 25_000  # and so do many targets, each with its own probability
    wide_share: float = 0.4  # of the defensive part, for the tail cells of every input
    wide_excess: float = 2.2  # its std is 1 + this/√inputs, so that weights stay moderate
    system_share: float = 0.65  # the system's P_f is the answer, so it gets the most
    mode_share: float = 0.35  # split evenly, so that a minor mode gets its own probability
    position_share: float = 0.5  # split evenly; larger, since there are many more positions
    negligible_position: float = 1e-5  # of the worst position's probability; rarer ones get less
    prior_share: float = 0.15  # failure without the observations is only shown for comparison
    posterior_share: float = 0.25  # every conditional figure is divided by this target's total


@dataclass(frozen=True)
class GeometryTuning:
    """Gradients, boundary planes, design points and polytopes."""

    gradient_step: float = 0.002  # small, so that a gradient is taken on one side of a kink
    blur: float = 0.0  # by which noise moves the boundary; a difference so small means nothing
    near_boundary: float = 0.25  # a gradient taken this near the boundary describes it
    most_overshoot: float = 1.5  # a secant that passes the safe point by more has met a jump
    jump_radius: float = 0.01  # of the circle on which a jump's direction is probed
    jump_tolerance: float = 3e-5  # far less than that radius, so that the circle is centred
    jump_bisections: int = 7  # give the normal to within a degree
    inset: float = 0.02  # inside its planes, so that a point meant to fail does
    close: float = 0.3  # components of unit variance forgive this error in a design point
    slack: float = 0.1  # a point this near a polytope counts as inside, since boundaries curve
    longest_step: float = 3.0  # a gradient at the origin may point absurdly far
    reversal: float = -0.3  # a step at this cosine to the last one is oscillating, and is damped
    farthest: float = 30  # probabilities underflow a little farther out
    most_planes: int = 24  # enough for a corner of a dozen inputs
    most_linearizations: int = 12  # a smooth margin needs three or four
    opposed: float = -0.8  # planes at this cosine are the two sides of one band
    parallel: float = 0.97  # planes at this cosine are one plane, found twice
    shaping_distance: float = 2  # a plane farther than this from a design point cuts off nothing
    anchor_pull: float = 0.6  # toward the last boundary point, to follow a curved band
    far_plane_bisections: int = 4  # give a band's thickness to 0.04σ
    most_cut_sets: int = 300  # beyond this, each is too small a part to be worth its calls
    most_polytopes: int = 150  # found by searching; each slows every later density
    negligible_gain: float = 0.003  # of the probability known: a search that adds less is fruitless
    sampled_beside: float = 0.75  # broad components reach so far in front of a polytope
    overlap_points: int = 32  # tell whether a polytope is mostly new
    least_kept: float = 3e-7  # of the probability known: a smaller polytope gets no component
    # Of a polytope's narrow, medium and unit component: narrow suits planes, and unit curves.
    component_shares: tuple[float, float, float] = (0.4, 0.35, 0.25)
    narrow_spread: float = 1.25  # times the polytope's own, whose tail is heavier than a normal's
    share_power: float = 0.75  # under 1, to favour small polytopes, whose size may be misjudged
    least_share: float = 0.03  # split among all polytopes, so that each is visited
    propagation_sweeps: int = 8  # of expectation propagation, which settles in a few
    probability_points: int = 400  # give a polytope's probability to within about a third


@dataclass(frozen=True)
class ExplorationTuning:
    """Exploration samples, which look far out for modes that no gradient leads to."""

    most_points: int = 2000  # more would find little but ever thinner bands
    beyond_index: float = 0.5  # a flat mode farther beyond β adds a sixth or less to P_f
    least_extent: float = 3.5  # nearer modes are met by the defensive part anyway
    widenings: tuple[float, ...] = (4.5, 4.5, 6, 6, 8, 11, 15, 20, 27)  # while nothing has failed
    scale_range: tuple[float, float] = (0.7, 0.4)  # least, and span: so bands at any depth are met
    most_sobol_coordinates: int = 200  # Sobol' points in more take long to scramble
    first_batch: int = 8  # small, since nearly all of them may fail and need following
    candidates_per_point: int = 8  # most candidates may lie in known polytopes
    clearance_per_search: float = 0.3  # each fruitless search shows that the boundary is curved
    most_clearance: float = 2  # beyond this, a neighbouring mode would be skipped
    patience: int = 25  # fruitless searches in a row, after which curvature explains the rest
    patience_share: float = 0.3  # of the effort, which fruitless searches may take in a row
    calls_per_search: int = 4  # for each input: a few gradients
    least_patience: int = 4  # so that strays and earlier runs get one search each
    mode_patience: int = 2  # a mode alone, or a refutation, matters less than the system
    mode_calls_share: float = 1 / 8  # of the calls left, for following one mode's failure
    quiet_share: float = 0.25  # of the points wanted must pass without a gain before stopping
    many_polytopes: int = 8  # after so many new ones, failure may lie all around the origin
    surrounding_checks: int = 60  # points, which tell a fifth failing from none
    surrounding_failures: float = 0.2  # of them must fail outside the known polytopes
    surrounding_probability: float = 0.3  # and hold this much of the probability known
    late_gain: float = 0.05  # of P_f: if the last searches found this much, more may be left
    recent_points: int = 30  # a gain within so many points of the end counts as recent
    recent_searches: int = 3  # after so many fruitless ones, unexplained failures are curvature


@dataclass(frozen=True)
class AxisTuning:
    """The search at single positions of an axis."""

    position_share: float = 0.3  # of the effort, for all the searched positions together
    shifting_share: float = 0.2  # of the effort, for two calls at each position
    secant_length: float = 0.1  # of a plane's distance: about as far as lenders differ
    most_shift: float = 0.3  # of that distance; a secant says little farther away
    most_searched: int = 12  # positions; neighbours fail alike, so the rest can borrow
    calls_per_coordinate: int = 25  # that one position's design points and exploration need
    most_exploration: int = 200  # points at one position, which has few coordinates
    worth_exploring: float = 0.05  # a smaller gain at the worst position is only curvature
    most_polytopes: int = 1000  # over all positions; each slows every later density
    borrowed_slack: float = 0.3  # borrowed planes may be this far off; more would waste samples
    distance_weight: float = 0.5  # the whole axis counts as this difference in β, between lenders


@dataclass(frozen=True)
class SymmetryTuning:
    """Mirrored and shifted copies of a design point."""

    share: float = 0.25  # of the effort: a gradient, and two calls for each of 160 steps, at 2,000
    fewest_inputs: int = 12  # with fewer, a gradient costs little more than a copy
    shortest_row: int = 6  # fewer like inputs are alike by chance
    batches: tuple[int, int] = (2, 8)  # to see whether copies fail at all, and then for workers
    same_direction: float = 0.97  # a cosine, above which one plane serves both
    least_length: float = 0.5  # of the direction must stay within the rows
    whole_length: float = 0.995  # a copy with so much of it has lost nothing
    unlike: float = 0.3  # a cosine: such a copy's gradient shows what the two really share
    shared_difference: float = 0.1  # of a slope that two copies have alike
    least_shared: float = 0.1  # of the normal: smaller slopes are alike by chance
    gradients_afforded: int = 2  # one gradient must leave as many calls for the copies
    most_difference: float = 0.25  # of the margin at the origin: a copy farther off adds nothing
    slack: float = 0.1  # a secant from the origin places a copy's plane about so well


@dataclass(frozen=True)
class FitTuning:
    """The fit of a Gaussian mixture to weighted points."""

    most_points: int = 1500  # more only take time
    fewest_per_component: int = 8  # effective points, below which a covariance is noise
    share_power: float = 0.8  # under 1, to favour lesser clusters, whose size may be misjudged
    unit_share: float = 0.25  # of each component goes to one of unit variance, whose tail is safe
    share_steps: int = 3  # of EM; more would let noise take a polytope's share
    kind_prior: float = 0.2  # of the points: holds the three kinds near their first shares
    noise_margin: float = 1.3  # on the Marchenko–Pastur range, which holds only for many points
    widening: float = 0.15  # of a variance: too narrow gives heavy weights, too wide costs little
    narrow_widening: float = 3  # a bulk variance under 1 is doubled, if of so few directions
    variance_range: tuple[float, float] = (0.02, 25)  # beyond this, a fit is an accident
    distinct_errors: float = 3.5  # standard errors at which a coordinate of a mean stands out
    fewest_shrunk: int = 6  # coordinates, below which shrinkage gains nothing


@dataclass(frozen=True)
class SubsetTuning:
    """Subset simulation."""

    chain_length: int = 10  # so that each level keeps a tenth of the last, as is usual
    most_levels: int = 60  # no probability of interest is below 1e-60
    acceptance: float = 0.44  # the usual aim for conditional sampling
    first_step: float = 0.6  # the usual start, which adapts within a level
    longest_step: float = 3  # by then a proposal is independent of its start
    least_spread: float = 0.3  # of the seeds in one input; a smaller one would freeze the chains
    fewest_for_spread: int = 20  # seeds, below which their spread is noise
    trial_share: float = 0.15  # of the calls, to count the levels before the real run
    trial_levels: int = 15  # that the trial run must be able to afford
    trial_size: tuple[int, int] = (30, 300)  # of a trial level: three chains, and plenty
    spare_levels: tuple[float, float] = (0.7, 3)  # if the trial reached failure, and if not
    most_numbers: int = 20_000_000  # chains are held in memory


@dataclass(frozen=True)
class SampleTuning:
    """The final sample and its audit."""

    audit_share: float = 0.05  # of the calls are kept to follow what the final sample meets
    audit_calls: tuple[int, int] = (100, 10)  # at most: fixed, and per input; a few searches' worth
    second_opinion_calls: int = 2000  # at most, where the audit has to do all the exploring
    most_audited: int = 20_000  # rows; the rest have the same distribution
    missed_share: float = 0.1  # of P_f: a smaller polytope cannot change a decision
    fewest_in_polytope: float = 10  # expected samples, with which a polytope is estimated
    least_reached: float = 0.7  # of a polytope's probability, which its samples must then show
    second_opinion_below: float = 0.01  # a commoner P_f leaves no room for a hidden mode
    chain_missed_share: float = 0.3  # of P_f: subset simulation is itself this noisy
    chain_visits: float = 0.1  # of the visits expected: with fewer, the chains passed a mode by
    first_batch: int = 1024  # samples before the precision is first checked


@dataclass(frozen=True)
class PredictiveTuning:
    """The second sample of a study whose inputs rest on tests."""

    share: float = 0.45  # of the calls: it is the judged one, but starts from the first's runs
    most_calls: int = 20_000  # give that figure to 2%, far better than the tests give P_f
    fewest_calls: int = 8  # refine a surrogate that the first sample has trained
    most_earlier_runs: int = 300  # leave a surrogate room for runs of its own


@dataclass(frozen=True)
class Tuning:
    """All the tuned values, by the part of the pipeline that uses them."""

    strategy: StrategyTuning = StrategyTuning()
    noise: NoiseTuning = NoiseTuning()
    search: SearchTuning = SearchTuning()
    entries: EntriesTuning = EntriesTuning()
    adaptation: AdaptationTuning = AdaptationTuning()
    proposal: ProposalTuning = ProposalTuning()
    geometry: GeometryTuning = GeometryTuning()
    exploration: ExplorationTuning = ExplorationTuning()
    axis: AxisTuning = AxisTuning()
    posterior: PosteriorTuning = field(default_factory=PosteriorTuning)
    symmetry: SymmetryTuning = SymmetryTuning()
    fit: FitTuning = FitTuning()
    subset: SubsetTuning = SubsetTuning()
    sample: SampleTuning = SampleTuning()
    predictive: PredictiveTuning = PredictiveTuning()
    screening: ScreeningTuning = field(default_factory=ScreeningTuning)
    labels: LabelTuning = field(default_factory=LabelTuning)
    learning: LearningTuning = field(default_factory=LearningTuning)
    patching: PatchingTuning = field(default_factory=PatchingTuning)
    process: ProcessTuning = field(default_factory=ProcessTuning)
    surrogate: SurrogateAuditTuning = field(default_factory=SurrogateAuditTuning)
    switched_off: frozenset[Mechanism] = frozenset()

    @property
    def is_noisy(self) -> bool:
        """Whether these values allow for noise so strong that no slope can be trusted."""
        return self.geometry.blur >= self.strategy.strong_blur


_DEFAULT = Tuning()
_IN_FORCE = ContextVar("tuning", default=_DEFAULT)


def tuning() -> Tuning:
    """The values in force."""
    return _IN_FORCE.get()


def uses(mechanism: Mechanism) -> bool:
    """Whether this mechanism is switched on, as all are outside the benchmarks."""
    return mechanism not in tuning().switched_off


@contextmanager
def tuned(values: Tuning) -> Iterator[None]:
    """Put other values in force within a block."""
    token = _IN_FORCE.set(values)
    try:
        yield
    finally:
        _IN_FORCE.reset(token)
