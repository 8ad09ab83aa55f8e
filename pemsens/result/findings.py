"""Everything in a result that JSON holds."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from pemsens.core.records import (
    Along,
    ArrayOutput,
    Design,
    Doubt,
    Failure,
    Fits,
    Form,
    Indices,
    LimitedData,
    Loss,
    Mode,
    Moments,
    Observed,
    Output,
    Parameters,
    Plan,
    Reconstruction,
    Record,
    Regions,
    Sampling,
    Surrogate,
    Update,
    WhatIf,
)


def _by_name(outputs: Any) -> Any:
    """The outputs by name. Those named 0, 1, … come back from a report as a list."""
    if isinstance(outputs, list):
        return {str(i): output for i, output in enumerate(outputs)}
    return outputs


class Findings(Record):
    """The sections of a result, without the runs behind them. One that does not apply is None."""

    title: str = ""
    model_calls: int
    reused_calls: int = 0
    failure: Failure | None = None
    limited_data: LimitedData | None = None
    loss: Loss | None = None
    modes: dict[str, Mode] | None = None
    along: dict[str, Along] | None = None
    observations: Observed | None = None
    outputs: Annotated[dict[str, Output] | None, BeforeValidator(_by_name)] = None
    arrays: Annotated[dict[str, ArrayOutput] | None, BeforeValidator(_by_name)] = None
    moments: Moments | None = None
    reconstructions: dict[str, Reconstruction] | None = None
    sampling: Sampling | None = None
    surrogate: Surrogate | None = None
    regions: dict[str, Regions] | None = None
    parameters: dict[str, Parameters] | None = None
    indices: dict[str, Indices] | None = None
    form: Form | None = None
    fits: dict[str, Fits] | None = None
    whatif: WhatIf | None = None
    design: Design | None = None
    plan: Plan | None = None
    update: Update | None = None
    warnings: tuple[Doubt, ...] = ()
