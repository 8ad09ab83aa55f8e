"""What the operator chooses when starting the service."""

import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pemsens.errors import InputError
from pemsens.study.files import load_study
from pemsens.study.study import problem_of

MIB = 2**20  # bytes


@dataclass(frozen=True)
class Limits:
    """The time and the memory of one job, the size of one request, and the length of the queue."""

    seconds: float = 600
    memory_mib: int = 2048
    upload_mib: int = 100
    queue: int = 500

    @property
    def memory_bytes(self) -> int:
        return self.memory_mib * MIB

    @property
    def upload_bytes(self) -> int:
        return self.upload_mib * MIB


@dataclass(frozen=True)
class RegisteredModel:
    """The [model] and [constants] of a study file that the operator trusts.

    `folder` is that file's, and `variables` and `axes` hold the names of those.
    """

    folder: Path
    model: dict[str, Any]
    constants: dict[str, float]
    variables: tuple[str, ...]
    axes: tuple[str, ...] = ()

    @property
    def input_names(self) -> list[str]:
        """The only names that a request may give to its variables and constants."""
        return [*self.variables, *self.constants]


@dataclass(frozen=True)
class Settings:
    """The options of `pemsens serve`.

    Attributes
    ----------
    data
        The folder for jobs and their reports.
    token
        What clients must send. A `host` beyond loopback needs one.
    workers
        How many jobs run at once.
    models
        The registered models, by the name that requests use.
    """

    data: Path
    host: str = "127.0.0.1"
    port: int = 8000
    token: str | None = None
    workers: int = 2
    limits: Limits = Limits()
    models: dict[str, RegisteredModel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.token and not is_loopback(self.host):
            raise InputError(
                f"--host {self.host} reaches beyond this machine, so it needs a token. "
                "Set PEMSENS_TOKEN, or use --token."
            )


def is_loopback(host: str) -> bool:
    """Whether a name or an address can be reached only from this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def registered_models(entries: Iterable[str]) -> dict[str, RegisteredModel]:
    """Load the models that the entries of --model, each NAME=STUDY, offer."""
    models = {}
    for entry in entries:
        name, _, path = entry.partition("=")
        if not name or not path:
            raise InputError(f"--model {entry}: expected NAME=STUDY, such as dome=dome.toml.")
        problem = problem_of(load_study(path))
        if "model" not in problem.settings:
            raise InputError(f"--model {entry}: that study has no [model].")
        models[name] = RegisteredModel(
            folder=problem.folder,
            model=problem.settings["model"],
            constants=problem.spec.constants,
            variables=tuple(problem.spec.variables),
            axes=tuple(problem.spec.axes),
        )
    return models
