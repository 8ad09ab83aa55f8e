"""The record of finished runs, so that none is paid for twice and none is used when stale.

A fingerprint cannot see all that a model reads. One stored run near failure is therefore repeated
before the rest are trusted.

The file has two kinds of entry, and each names the edition of the model under "model". The start
of a study has its "seed", the model's "parts" and any "address". A batch of runs has its "study"
and "study_seed", its "x" and "outputs" as lists under flat names, its "seeds" if the model is
stochastic, and an "error" if it failed. It is "broken" if that error was a fault of the code or the
machine. Array outputs are under "arrays", with a list for each run, and the first batch of each
study has their "labels".
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np

from pemsens.core.axis import Axis
from pemsens.core.doubts import (
    JOURNAL_DAMAGED,
    JOURNAL_MOVED,
    JOURNAL_OF_RANDOM_MODEL,
    JOURNAL_SET_ASIDE,
    JOURNAL_UNCHECKED,
    JOURNAL_UNLOCKED,
)
from pemsens.core.flat_names import flattened, unflattened
from pemsens.core.records import Doubt
from pemsens.errors import listing
from pemsens.execution.editions import Edition, Margins, Run
from pemsens.execution.journal_file import JournalFile
from pemsens.inputs.joint import JointDistribution
from pemsens.models.solver import Batch, Identity, Outcome

NEGLIGIBLE_CHANGE = 1e-3  # of an output's scatter, which moves P_f by under 1%
ROUNDING = 1e-12  # of an output's value, for one that has no scatter
RANDOM_SHARE = 0.05  # of an output's scatter: repeats that differ by more are not merely noisy
NOISY_REPEATS = 4  # of one run, to measure a solver's noise
NOISE_LIMIT = 11.5  # a gap of this many stds of those repeats is chance once in 500, by Student's t
EARLY_NOISE_LIMIT = 1e4  # the same for fewer repeats, whose std says far less
MOST_CHECKS = NOISY_REPEATS + 1  # calls in one check: those repeats, and one failed run
# A server at another address may be another model, so one run in so many is repeated.
RUNS_FOR_A_CHECK = 50
MOST_RUNS_CHECKED = 4
KEY_DIGITS = 20
RESULT_CHANGED = (
    "one of them now gives another result, so something that the model reads has changed"
)
ADVICE_IF_UNDECLARED = "If it draws random numbers, set model.stochastic = true and use the seed."
ADVICE_IF_DECLARED = "Both had one seed, from which a stochastic model should draw all its numbers."


class Journal:
    """A file of finished runs, opened for one model. Runs of other editions are kept, and not used.

    A study calls `begin`, then `check`, and then `find` and `record` as it goes. With `checked`, an
    earlier part of the same work has vouched for the stored runs, and none is repeated.

    Attributes
    ----------
    seed
        That of the latest study of this model, if there was one.
    died
        Whether the last study on this file was killed, or crashed.
    checks
        How many runs were repeated to check the journal.
    retry_failed
        Whether a stored failure finished when it was repeated, so that all are worth another try.
    doubts
        Warnings about runs that were set aside, or could not be checked.
    """

    def __init__(
        self,
        path: Path,
        identity: Identity,
        inputs: JointDistribution,
        axis: Axis,
        checked: bool = False,
    ):
        self.checks = 0
        self.retry_failed = False
        self.doubts: list[Doubt] = []
        self._identity = identity
        self._labels = inputs.names
        self._axis = axis
        self._spreads = np.array([marginal.spread for marginal in inputs.marginals])
        self._fingerprints = [_fingerprint(key, inputs.names) for key in identity.keys]
        self._trusted = checked
        self._study = ""
        self._entry_labels: dict[str, dict[str, tuple[str, ...]]] = {}  # by edition
        self._has_recorded_labels = False
        self._served: set[Run] = set()
        self._editions: dict[str, Edition] = {}  # by their latest study, oldest first
        self._run_counts: dict[str, int] = defaultdict(int)  # of each edition, loaded or not

        self._file = JournalFile(path)
        try:
            for number, entry in self._file.entries():
                try:
                    self._load(entry)
                except (LookupError, TypeError, ValueError, AttributeError):  # it had no checksum
                    self._file.damaged_lines.append(number)
        except BaseException:
            self._file.close()
            raise
        if lines := self._file.damaged_lines:
            self.doubts.append(JOURNAL_DAMAGED(lines=listing(lines), place=path.name))
        if caution := self._file.claim.caution:
            self.doubts.append(JOURNAL_UNLOCKED(caution=caution))
        self._edition = self._choose_edition()
        self.seed = self._edition.seed
        self.died = self._file.claim.abandoned

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def begin(self, seed: int, study: str) -> None:
        """Record the start of a study, which proves that the file can be written before any run.

        `study` is a digest of the settings that decide its points.
        """
        self.seed = seed
        self._study = study
        # Until the stored runs are checked, they are only known to be of the earlier parts.
        settled = self._trusted or not self._edition.runs
        parts = self._identity.parts if settled else self._edition.parts
        entry: dict[str, Any] = {"seed": seed, "parts": None if parts is None else dict(parts)}
        if settled and self._identity.address:
            entry["address"] = self._identity.address
        self._append(entry)

    def check(self, run_model: Callable[[Batch], Outcome], margins: Margins) -> None:
        """Repeat a stored run near failure, and set them all aside if it gives another result.

        Call this before the first stored run is used, or a new one is recorded beside them. Later
        calls do nothing.
        """
        if self._trusted or not self._edition.runs:
            return
        self._trusted = True

        def repeat(run: Run) -> Outcome:
            self.checks += 1
            seeds = None if run.seed is None else np.array([run.seed])
            return run_model(Batch(run.x[None], seeds))

        edition = self._edition
        has_moved = edition.address not in (None, self._identity.address)
        count = min(len(edition.runs) // RUNS_FOR_A_CHECK, MOST_RUNS_CHECKED) if has_moved else 1
        chosen = edition.runs_to_repeat(margins, max(count, 1))
        for run in chosen:
            repeats = [repeat(run)]
            if repeats[0].error:
                self.doubts.append(JOURNAL_UNCHECKED(reason=repeats[0].error))
                return
            while (verdict := _compare(edition, run, repeats)) is _Verdict.UNDECIDED:
                repeats.append(repeat(run))
            if run is chosen[0] and (difference := _difference(edition, repeats)):
                advice = ADVICE_IF_UNDECLARED if run.seed is None else ADVICE_IF_DECLARED
                self.doubts.append(JOURNAL_OF_RANDOM_MODEL(difference=difference, advice=advice))
            if verdict is _Verdict.CHANGED:
                self._change_edition(run, repeats[0])
                break
        if has_moved and self._edition is edition:
            addresses = {"earlier": edition.address, "address": self._identity.address}
            self.doubts.append(JOURNAL_MOVED(count=len(chosen), **addresses))
        failed = [run for run in self._edition.runs if run.outcome.error]
        if failed:  # a full disk or a lost licence may have been mended since
            self.retry_failed = not repeat(failed[-1]).error
        self.begin(self.seed or 0, self._study)

    def find(self, batch: Batch, *, any_seed: bool = False) -> list[Run | None]:
        """The stored run at each point of a batch, if there is one. Those then count as used.

        A stochastic model's run serves only once. It must have one of the batch's seeds, so that
        no later run repeats that seed, unless `any_seed` will do.
        """
        if batch.seeds is None:
            runs = [self._edition.find(point) for point in batch.x]
            self._served.update(filter(None, runs))
            return runs
        seeds = batch.seeds.tolist()
        runs = list(map(self._edition.find, batch.x, seeds))
        runs = [None if run in self._served else run for run in runs]
        self._served.update(filter(None, runs))
        # With another number of samples, the same points and seeds come in other pairs.
        free = {seed for seed, run in zip(seeds, runs, strict=True) if not run}

        def suits(run: Run) -> bool:
            return (any_seed or run.seed in free) and run not in self._served

        for row, point in enumerate(batch.x):
            if not runs[row] and (run := self._edition.find_any(point, suits)):
                runs[row] = run
                self._served.add(run)
                free.discard(run.seed)
        return runs

    def mark_unused(self, runs: Iterable[Run | None]) -> None:
        """Take back that these results of `find` were used."""
        self._served.difference_update(runs)

    def earlier_runs(self, *, with_failed: bool = False) -> list[Run]:
        """The runs made before this study first began: the same ones each time it resumes."""
        runs = self._edition.runs
        first = next((k for k, run in enumerate(runs) if run.study == self._study), len(runs))
        return [run for run in runs[:first] if with_failed or run.outcome.error is None]

    def left_over(self, *, with_failed: bool = False) -> list[Run]:
        """The runs of this very study that it has not asked for again."""
        of_study = (run for run in self._edition.runs if run.study == self._study)
        unused = [run for run in of_study if run not in self._served]
        return [run for run in unused if with_failed or not run.outcome.error]

    def record(self, batch: Batch, outcome: Outcome) -> None:
        """Store a batch of runs."""
        arrays = {
            name: values
            for name, values in outcome.outputs.items()
            if values.ndim > 1 and values.shape[1] != len(self._axis)
        }
        columns = flattened({k: v for k, v in outcome.outputs.items() if k not in arrays})
        entry: dict[str, Any] = {
            "study": self._study,
            "study_seed": self.seed,
            "x": dict(zip(self._labels, batch.x.T.tolist(), strict=True)),
            "outputs": {label: values.tolist() for label, values in columns.items()},
        }
        if arrays:
            entry["arrays"] = {name: values.tolist() for name, values in arrays.items()}
        if outcome.labels and not self._has_recorded_labels:
            entry["labels"] = dict(outcome.labels)
            self._has_recorded_labels = True
        if batch.seeds is not None:
            entry["seeds"] = batch.seeds.tolist()
        if outcome.error:
            entry["error"] = outcome.error
        if outcome.broken:
            entry["broken"] = True
        self._append(entry)

    def _append(self, entry: dict[str, Any]) -> None:
        self._file.append({"model": self._edition.key, **entry})

    def _load(self, entry: dict[str, Any]) -> None:
        """Take in one entry of the file. Runs under other fingerprints are only counted."""
        key = entry["model"]
        edition = self._editions.get(key) or Edition(key, self._spreads)
        if "seed" in entry:
            edition.seed = int(entry["seed"])
            edition.parts = entry.get("parts", edition.parts)
            edition.address = entry.get("address", edition.address)
            self._editions.pop(key, None)  # so that it moves to the end
        else:
            for run in self._runs_in(entry) if self._has_our_fingerprint(edition) else ():
                edition.add(run)
            self._run_counts[key] += max(map(len, entry["x"].values()))
            # Each batch repeats the seed, so that its runs can serve though that line is lost.
            edition.seed = entry.get("study_seed") if edition.seed is None else edition.seed
        self._editions[key] = edition

    def _runs_in(self, entry: dict[str, Any]) -> list[Run]:
        x = np.array([entry["x"][label] for label in self._labels], dtype=float).T.copy()
        columns = {label: np.array(values, float) for label, values in entry["outputs"].items()}
        if x.ndim != 2 or any(values.shape != (len(x),) for values in columns.values()):
            raise ValueError("its lists differ in length")
        arrays = {name: np.array(values, float) for name, values in entry.get("arrays", {}).items()}
        outputs = unflattened(columns, self._axis) | arrays
        if "labels" in entry:
            self._entry_labels[entry["model"]] = {k: tuple(v) for k, v in entry["labels"].items()}
        labels = self._entry_labels.get(entry["model"], {}) if arrays else {}
        seeds = entry.get("seeds", [None] * len(x))
        runs = []
        for row, (point, seed) in enumerate(zip(x, seeds, strict=True)):
            of_run = {name: values[row : row + 1] for name, values in outputs.items()}
            outcome = Outcome(of_run, entry.get("error"), entry.get("broken", False), labels)
            runs.append(Run(point, outcome, entry.get("study", ""), seed))
        return runs

    def _has_our_fingerprint(self, edition: Edition) -> bool:
        return edition.key.partition(".")[0] in self._fingerprints

    def _candidates(self) -> list[Edition]:
        """The editions that no digest tells from this model, latest first."""
        return [
            edition
            for edition in reversed(self._editions.values())
            if self._has_our_fingerprint(edition) and not edition.differences(self._identity.parts)
        ]

    def _choose_edition(self) -> Edition:
        """The latest candidate; or else a new edition, with a warning that says what changed."""
        if candidates := self._candidates():
            here = (one for one in candidates if one.address == self._identity.address)
            return next(here, candidates[0])
        with_runs = [edition for key, edition in self._editions.items() if self._run_counts[key]]
        if with_runs:
            differences = with_runs[-1].differences(self._identity.parts)
            changed = [name.partition(" (Python")[0] for name in differences]
            what = listing(changed) or "the model, or the names of its inputs,"
            self._set_aside(with_runs[-1], f"{what} changed")
        return self._new_edition()

    def _change_edition(self, repeated: Run, outcome: Outcome) -> None:
        """Turn to an earlier edition that has this outcome for the run, or else to a new one."""
        why = RESULT_CHANGED
        if self._edition.address not in (None, self._identity.address):
            why += f" (they were made at {self._edition.address})"
        self._set_aside(self._edition, why)
        for edition in self._candidates():
            run = edition.find(repeated.x, repeated.seed)
            if (
                run
                and edition is not self._edition
                and _compare(edition, run, [outcome]) is _Verdict.SAME
            ):
                self._edition = edition
                return
        self._edition = self._new_edition()

    def _new_edition(self) -> Edition:
        key = self._fingerprints[0]
        number = 0
        while key in self._editions:
            number += 1
            key = f"{self._fingerprints[0]}.{number}"
        return Edition(key, self._spreads)

    def _set_aside(self, edition: Edition, why: str) -> None:
        count = self._run_counts[edition.key]
        self.doubts.append(JOURNAL_SET_ASIDE(count=count, place=self._file.path.name, why=why))


def _fingerprint(model_key: str, labels: Sequence[str]) -> str:
    """A digest of a model and its inputs' names. Journals hold it, so it must never change."""
    return hashlib.sha256(ascii((model_key, sorted(labels))).encode()).hexdigest()[:KEY_DIGITS]


class _Verdict(Enum):
    """Whether repeats of a stored run show that the model still gives its result."""

    SAME = auto()
    CHANGED = auto()
    UNDECIDED = auto()  # only another repeat can tell a change from the solver's noise


def _compare(edition: Edition, run: Run, repeats: Sequence[Outcome]) -> _Verdict:
    """Whether the repeats of a stored run give its outputs, but for rounding and noise."""
    if any(_shapes(repeat) != _shapes(run.outcome) for repeat in repeats):
        return _Verdict.CHANGED
    enough_repeats = len(repeats) >= NOISY_REPEATS
    limit = NOISE_LIMIT if enough_repeats else EARLY_NOISE_LIMIT
    verdict = _Verdict.SAME
    for name, values in run.outcome.outputs.items():
        stored = values.ravel()
        repeated = np.array([repeat.outputs[name].ravel() for repeat in repeats])
        gap = abs(repeated.mean(axis=0) - stored)
        scatter = edition.scatter(name, values.shape)
        negligible = gap <= NEGLIGIBLE_CHANGE * scatter + ROUNDING * abs(stored)
        if negligible.all():
            continue
        noise = repeated.std(axis=0, ddof=1) if len(repeats) > 1 else np.inf
        if not np.all(negligible | (gap <= limit * noise)):
            return _Verdict.CHANGED
        if not enough_repeats:
            verdict = _Verdict.UNDECIDED
    return verdict


def _difference(edition: Edition, repeats: Sequence[Outcome]) -> float:
    """The largest difference among repeats of one run, if any output varies enough to matter."""
    first = repeats[0]
    alike = [repeat for repeat in repeats if _shapes(repeat) == _shapes(first)]
    largest = 0.0
    for name, values in first.outputs.items():
        spread = np.ptp([repeat.outputs[name].ravel() for repeat in alike], axis=0)
        matters = spread > RANDOM_SHARE * edition.scatter(name, values.shape) + ROUNDING * abs(
            values.ravel()
        )
        largest = max(largest, spread[matters].max(initial=0))
    return float(largest)


def _shapes(outcome: Outcome) -> dict[str, tuple[int, ...]]:
    return {name: values.shape for name, values in outcome.outputs.items()}
