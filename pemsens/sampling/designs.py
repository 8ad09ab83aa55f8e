"""The table of fixed designs."""

from functools import partial

from pemsens.sampling.design import Design
from pemsens.sampling.latin_hypercube import latin_hypercube
from pemsens.sampling.monte_carlo import monte_carlo
from pemsens.sampling.sobol import sobol
from pemsens.sampling.stratified import stratified

DESIGNS: dict[str, Design] = {
    "monte-carlo": Design(monte_carlo, groups=64, independent=True),
    "latin-hypercube": Design(latin_hypercube),
    "sobol": Design(sobol),
    "stratified": Design(stratified),
}
EQUAL_INTERVALS = Design(partial(stratified, equal_intervals=True))
