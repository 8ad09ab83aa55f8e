"""All that a study's limited data leave uncertain, in blocks whose posteriors are independent."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.copulas import Copula
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.limited.specimens import SpecimenPosterior
from pemsens.inputs.limited.tested import FamilyWeights, TestedInput

Families = Mapping[str, FamilyWeights]  # the weights of the families, for each input by name

# Of a sampled distribution: with more, a heavy rival would take all its failures. The weights in
# stored reports rest on this number, so it cannot change without a migration.
RIVAL_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Block:
    """Tested inputs whose density has to be worked out together.

    That is one input; or those in one stated `copula`; or those of one set of `specimens`.
    """

    members: tuple[TestedInput, ...]
    copula: Copula | None = None
    specimens: SpecimenPosterior | None = None

    @property
    def is_scalar(self) -> bool:
        """Whether it is one independent number, whose predictive distribution says all."""
        return not (self.copula or self.specimens) and len(self.members[0].columns) == 1

    @property
    def is_discrete(self) -> bool:
        return self.members[0].fitted.stepped

    @property
    def dimension(self) -> int:
        shared = self.specimens.dimension if self.specimens else 0
        return sum(member.dimension for member in self.members) + shared

    def split(self, latent: Array) -> list[Array]:
        """The latent numbers of each member, and then those that they share."""
        return np.split(latent, np.cumsum([member.dimension for member in self.members]), axis=1)

    @property
    def trusted(self) -> Families:
        return {member.name: member.trusted for member in self.members}

    @property
    def sampled(self) -> Families:
        """The families of the distribution that is sampled for the predictive P_f.

        Rivals get a small share, so that the samples also reach where their tails fail. A search
        could not move between families, so a block with latent numbers has only the fitted ones.
        """
        if not self.is_scalar:
            return {member.name: {member.family: 1.0} for member in self.members}
        (member,) = self.members
        each = RIVAL_SHARE / len(member.posteriors)
        trusted = member.trusted
        weights = {k: each + (1 - RIVAL_SHARE) * trusted.get(k, 0) for k in member.posteriors}
        return {member.name: weights}


@dataclass(frozen=True, eq=False)
class LimitedInputs:
    """The `inputs` as fitted, and the posteriors of those that rest on tests.

    Attributes
    ----------
    tests
        The number of tests behind each such variable, by name.
    obstacles
        For each of them that has no posterior, and so is in no block, the reason.
    """

    inputs: JointDistribution
    tests: Mapping[str, int] = field(default_factory=dict)
    blocks: tuple[Block, ...] = ()
    obstacles: Mapping[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.tests)

    @property
    def members(self) -> Iterator[TestedInput]:
        return (member for block in self.blocks for member in block.members)

    @property
    def columns(self) -> set[int]:
        return {column for member in self.members for column in member.columns}

    @np.errstate(all="ignore")
    def log_density_of_rest(self, x: Array, columns: Collection[int]) -> Array:
        """The log density of these columns and of the copulas, but for what the blocks give."""
        inputs = self.inputs
        total = np.zeros(len(x))
        for i in set(columns) - self.columns:
            total += inputs.marginal_at(i, x).log_density(x[:, i])
        in_blocks = [block.copula for block in self.blocks]
        if copulas := [copula for copula in inputs.copulas if copula not in in_blocks]:
            z = inputs.to_scores(x)
            total += sum(copula.log_density(z[:, copula.members]) for copula in copulas)
        return total
