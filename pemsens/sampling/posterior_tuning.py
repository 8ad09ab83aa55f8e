"""The tuned values of the search for a posterior."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PosteriorTuning:
    """The search for the posterior of the inputs, given measurements."""
