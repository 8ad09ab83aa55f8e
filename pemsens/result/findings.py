"""Everything in a result that JSON holds."""

from pemsens.core.records import (
    Doubt,
    Failure,
    Fits,
    Form,
    Moments,
    Parameters,
    Plan,
    Reconstruction,
    Record,
    Regions,
    Sampling,
    Surrogate,
    WhatIf,
)


class Findings(Record):
    """A stage that did not run is None."""

    title: str = ""
    model_calls: int
    reused_calls: int = 0
    failure: Failure | None = None
    moments: Moments | None = None
    reconstructions: dict[str, Reconstruction] | None = None
    sampling: Sampling | None = None
    surrogate: Surrogate | None = None
    regions: dict[str, Regions] | None = None
    parameters: dict[str, Parameters] | None = None
    form: Form | None = None
    fits: dict[str, Fits] | None = None
    whatif: WhatIf | None = None
    plan: Plan | None = None
    warnings: tuple[Doubt, ...] = ()
