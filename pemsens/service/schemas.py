"""The JSON that the routes take and give.

The names, docstrings and descriptions here are shown to users, in the OpenAPI document.
"""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from pemsens.service.store import Status


class Analysis(BaseModel):
    """An analysis that the service has accepted, with its status and, once done, its result."""

    id: str
    kind: str = Field(description="run, analyze, whatif, plan, update or design.")
    title: str
    created: float = Field(description="Seconds since 1970.")
    status: Status
    error: str | None = Field(None, description="Why it failed, if it did.")
    progress: dict[str, Any] | None = Field(
        None, description="stage, done and total, while running."
    )
    result: dict[str, Any] | None = Field(None, description="As `pemsens run --json`, once done.")


class Refusal(BaseModel):
    """The body of every answer that is no success."""

    detail: str = Field(description="The cause, in a sentence.")


class WhatIfRequest(BaseModel):
    """The changes to try on a finished analysis. Give `changes`, or `families`."""

    model_config = ConfigDict(extra="forbid")
    changes: dict[str, Any] = Field(
        {},
        description="New values for dotted keys of the study. A list of values gives a curve.",
        examples=[{"variables.R.std": 40}],
        max_length=1000,
    )
    families: bool = Field(False, description="Try each family that a variable's data allow.")


class PlanRequest(BaseModel):
    """The terms of a plan. Give at most one of `budget`, `target`, `chance` and `tests`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    budget: float | None = Field(None, description="What may be spent on further tests.", ge=0)
    target: float | None = Field(None, description="The standard deviation of β to reach.", gt=0)
    chance: float | None = Field(
        None, description="The chance of showing that the target is met.", gt=0, le=1
    )
    tests: dict[str, int] | None = Field(
        None, description="The number of tests of each kind, to be judged.", max_length=10_000
    )
    trust: Literal["family", "data"] = Field(
        "family", description="Whether to trust the distributions' families, or only the data."
    )
    failure_cost: float | None = Field(None, description="What a failure would cost.", gt=0)
    remedy_cost: float | None = Field(None, description="What removing the risk costs.", gt=0)
    changes: dict[str, Any] = Field(
        {},
        description="New values for dotted keys of the study.",
        examples=[{"variables.R.tests": 20}],
        max_length=1000,
    )


class DesignRequest(BaseModel):
    """The quantity to vary, and the reliability to reach. The default is the study's target."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    vary: str = Field(
        description="The dotted key of a constant, parameter or threshold.",
        examples=["constants.W"],
        max_length=300,
    )
    target_index: float | None = Field(None, description="The reliability index β to reach.")
    target_probability: float | None = Field(
        None, description="Or: the failure probability to reach.", gt=0, lt=1
    )
    values: list[float] | None = Field(
        None, description="Give the failure probability at these values instead.", max_length=200
    )
    between: tuple[float, float] | None = Field(None, description="Bounds for the search.")
