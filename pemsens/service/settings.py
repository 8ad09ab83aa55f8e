"""What the operator chooses when starting the service."""

import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pemsens.errors import InputError
from pemsens.study.files import load_study
from pemsens.study.study import problem_of


@dataclass(frozen=True)
class Limits:
    seconds: float = 600
    memory_mib: int = 2048
    upload_mib: int = 100
    queue: int = 500


@dataclass(frozen=True)
class RegisteredModel:
    """The [model] and [constants] of a study file that the operator trusts."""

    folder: Path
    model: dict[str, Any]
    constants: dict[str, float]
    variables: tuple[str, ...]


@dataclass(frozen=True)
class Settings:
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
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def registered_models(entries: Iterable[str]) -> dict[str, RegisteredModel]:
    models = {}
    for entry in entries:
        name, _, path = entry.partition("=")
        if not name or not path:
            raise InputError(f"--model {entry}: expected NAME=STUDY, such as dome=dome.toml.")
        problem = problem_of(load_study(path))
        if "model" not in problem.settings:
            raise InputError(f"--model {entry}: that study has no [model].")
        model, constants = problem.settings["model"], problem.spec.constants
        models[name] = RegisteredModel(
            problem.folder, model, constants, tuple(problem.spec.variables)
        )
    return models
