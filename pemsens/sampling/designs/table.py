"""The table of fixed designs."""

from functools import partial

from pemsens.sampling.designs.design import Design
from pemsens.sampling.designs.latin_hypercube import latin_hypercube
from pemsens.sampling.designs.monte_carlo import monte_carlo
from pemsens.sampling.designs.sobol import sobol
from pemsens.sampling.designs.stratified import stratified

DESIGNS: dict[str, Design] = {
    "monte-carlo": Design(monte_carlo, groups=64, weighting="independent"),
    "latin-hypercube": Design(latin_hypercube),
    "sobol": Design(sobol),
    "stratified": Design(stratified),
}
EQUAL_INTERVALS = Design(partial(stratified, equal_intervals=True))
