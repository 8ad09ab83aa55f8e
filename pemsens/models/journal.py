"""An append-only record of finished runs, so that none is ever paid for twice.

One JSON object a line. A line torn by a crash is skipped, and runs of another version of the
model are kept but not used.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pemsens.core.evaluations import Array
from pemsens.errors import AnalysisError, InputError
from pemsens.models.solver import Outcome

FORMAT_VERSION = 1
_HEADER = b'{"pemsens_journal": '


class Journal:
    def __init__(self, path: Path, fingerprint: str, names: Sequence[str]):
        self.path, self.seed = path, None
        self._names = tuple(names)
        self._model = hashlib.sha256(ascii((fingerprint, sorted(names))).encode()).hexdigest()[:20]
        self._runs: dict[bytes, tuple[Outcome, int]] = {}
        self._studies: dict[bytes, str] = {}
        self._study = ""
        self._synced = 0.0
        for entry in self._entries():
            if entry.get("model") == self._model:
                self._remember(entry)

    def _entries(self) -> Iterator[dict[str, Any]]:
        if not self.path.exists():
            return
        try:
            lines = self.path.read_bytes().split(b"\n")
        except OSError as error:
            raise InputError(f"Cannot read the journal {self.path}: {error.strerror}.") from error
        if not _HEADER.startswith(lines[0][: len(_HEADER)]):
            raise InputError(f"{self.path} is not a pemsens journal. Move it, or use another name.")
        for line in lines:
            try:
                entry = json.loads(line)
            except ValueError:
                continue
            if isinstance(entry, dict):
                if entry.get("pemsens_journal", FORMAT_VERSION) > FORMAT_VERSION:
                    raise InputError(f"{self.path} is from a newer pemsens. Upgrade to use it.")
                yield entry

    def _remember(self, entry: dict[str, Any]) -> None:
        if "seed" in entry:
            self.seed = entry["seed"]
            return
        x = np.array([entry["x"][name] for name in self._names], dtype=float).T.copy()
        outputs = {name: np.array(values, dtype=float) for name, values in entry["outputs"].items()}
        outcome = Outcome(outputs, entry.get("error"))
        for row, point in enumerate(x):
            self._runs[point.tobytes()] = outcome, row
            self._studies.setdefault(point.tobytes(), entry.get("study", ""))

    def begin(self, seed: int, study: str) -> None:
        """Record the seed, which also proves that the journal can be written before any run."""
        self._study = study
        self._append({"seed": seed})

    def find(self, point: Array) -> Outcome | None:
        outcome, row = self._runs.get(point.tobytes(), (None, 0))
        if outcome is None:
            return None
        return Outcome({k: v[row : row + 1] for k, v in outcome.outputs.items()}, outcome.error)

    def earlier_points(self) -> Array:
        """Points finished before this study first began: the same ones each time it resumes."""
        points = []
        for key, study in self._studies.items():
            if study == self._study:
                break
            if self._runs[key][0].error is None:
                points.append(np.frombuffer(key))
        return np.reshape(points, (len(points), len(self._names)))

    def record(self, x: Array, outcome: Outcome) -> None:
        outputs = {name: values.tolist() for name, values in outcome.outputs.items()}
        entry = {"study": self._study, "x": dict(zip(self._names, x.T.tolist(), strict=True))}
        failure = {"error": outcome.error} if outcome.error else {}
        self._append({**entry, "outputs": outputs, **failure})

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            with self.path.open("ab") as file:
                header = b"" if file.tell() else _HEADER + b"%d}" % FORMAT_VERSION
                # The line break comes first, to close off whatever a crash left unfinished.
                file.write(header + b"\n" + json.dumps({"model": self._model, **entry}).encode())
                if time.monotonic() - self._synced > 1:
                    file.flush()
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
        except OSError as error:
            raise AnalysisError(
                f"Cannot write the journal {self.path}: {error.strerror}. "
                "Earlier runs are safe: mend this and repeat the command to carry on."
            ) from error
