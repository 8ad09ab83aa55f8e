"""A simulated problem, and the parts from which several of them are made."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Variable = dict[str, Any]


@dataclass(frozen=True)
class Problem:
    """A study of a black box, with its true P_f.

    Attributes
    ----------
    function
        The model. Unless `model` says otherwise, it takes one array with a row for each run and a
        column for each variable.
    probability
        The true P_f, to about 1%. `benchmarks/solver_references.py` computes it again.
    model, study
        Further keys of the study's `[model]` table, and further tables of the study.
    """

    name: str
    variables: dict[str, Variable]
    function: Callable[..., Any]
    probability: float
    model: dict[str, Any] = field(default_factory=dict)
    study: dict[str, Any] = field(default_factory=dict)

    @property
    def stochastic(self) -> bool:
        return bool(self.model.get("stochastic"))

    def settings(self) -> dict[str, Any]:
        """The arguments of `pemsens.Study`."""
        calling = {} if self.model.get("vectorized") else {"array": True}
        model = {"python": self.function, **calling, **self.model}
        return {"variables": self.variables, "model": model, **self.study}


def normal(mean: float, std: float) -> Variable:
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean: float, cov: float) -> Variable:
    return {"distribution": "lognormal", "mean": mean, "std": mean * cov}


def gumbel(mean: float, cov: float) -> Variable:
    return {"distribution": "gumbel", "mean": mean, "std": mean * cov}


def weibull(mean: float, cov: float) -> Variable:
    return {"distribution": "weibull", "mean": mean, "std": mean * cov}


def bernoulli(probability: float) -> Variable:
    return {"distribution": "bernoulli", "probability": probability}


def numbered(prefix: str, count: int, variable: Variable) -> dict[str, Variable]:
    """Independent variables with one distribution, numbered from 0."""
    return {f"{prefix}{i}": dict(variable) for i in range(count)}


def columns(prefix: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of an array as outputs, numbered from 0."""
    return {f"{prefix}{i}": column for i, column in enumerate(values.T)}


def readings(prefix: str, values: Iterable[float], std: float) -> list[dict[str, Any]]:
    """A measurement of each of the outputs that `columns` names."""
    return [
        {"measured": f"{prefix}{i}", "value": float(value), "std": std}
        for i, value in enumerate(values)
    ]


def hashed(x: np.ndarray) -> np.ndarray:
    """A number for each row, uniform on (0, 1), repeatable, and unrelated between nearby rows."""
    frequencies = 1e3 * (1 + np.sqrt(np.arange(2, x.shape[1] + 2)))
    phase = (np.log(np.abs(x) + 1e-9) * frequencies).sum(axis=1)
    return np.modf(np.abs(np.sin(phase)) * 43758.5453)[0]


def jitter(x: np.ndarray, std: float | np.ndarray) -> np.ndarray:
    """Numerical noise, as from remeshing: the same whenever the same point is run."""
    return std * 12**0.5 * (hashed(x) - 0.5)
