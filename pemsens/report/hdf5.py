"""The HDF5 report: one file that holds a whole analysis and needs no model to be read.

docs/report-format.md gives the layout. /study and /evaluations belong to the result in the file,
and /evidence holds the runs as they were made, from which further questions are answered.
"""

import json
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from pemsens.core.doubts import REPORT_DAMAGED
from pemsens.core.flat_names import FlatRuns
from pemsens.core.records import Fits
from pemsens.core.runs import SEED, Array, Runs, Stage
from pemsens.core.text import read_start
from pemsens.errors import InputError, PemsensError, listing
from pemsens.estimators.cells import Cells
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.sums import Total
from pemsens.estimators.tally import Tally
from pemsens.evidence import Evidence, RunInformation
from pemsens.models.responses import Responses
from pemsens.report.atomic import replacing
from pemsens.report.checksums import Checksums
from pemsens.report.format_1 import heaviest_weights, migrated
from pemsens.report.text_integrity import require_sound_text
from pemsens.report.tree import (
    members,
    read_array,
    read_tree,
    storable_array,
    subgroup,
    write_array,
    write_text,
    write_tree,
    write_unit,
)
from pemsens.result.findings import Findings
from pemsens.result.result import Archive, Result, result_of
from pemsens.study.knots import FARTHEST_KNOT
from pemsens.study.problem import Problem
from pemsens.study.question import Question, inputs_with_ranks
from pemsens.study.validation import key_naming_a_file

FORMAT_VERSION = 3
FIRST_WITH_CHECKSUMS = 3
MOST_ON_DIMENSION = 4000  # datasets: HDF5 lists them in an attribute of at most 64 kB
SIGNATURE = b"\x89HDF\r\n\x1a\n"
_COLUMNS = ("response", "weight", "group", "stage")
_CHANGEABLE_COLUMNS = ("response", "weight")  # which a question may form anew
# The members of the root and of /evidence that are no part of the record written there.
_BESIDE_FINDINGS = ("study", "evaluations", "sums", "evidence", "versions", "checksums")
_BESIDE_INFORMATION = (
    *("study", "evaluations", "sums", "margins", "u", "predictive"),
    *_CHANGEABLE_COLUMNS,
)
_SUM_DIMENSIONS = {
    "totals": ("group", "total"),
    "cells": ("group", "input", "cell", "cell-channel"),
    "copula": ("group", "correlated-input", "cell", "side", "channel"),
    "scores": ("group", "input", "parameter", "channel"),
    "heaviest": ("group",),
    "modes": ("group", "mode", "condition", "total"),
    "mode_scaling": ("mode", "pair"),
    "grid": ("knot",),
    "shift_and_scale": ("pair",),
}


class DamagedRuns(InputError):
    """A report's study or runs are damaged, while the result that it stores is sound.

    `findings` is that result, with a warning that names the damage.
    """

    findings: Findings


class _Evaluations(NamedTuple):
    """What /evaluations holds: the flat names of the input columns, and the runs."""

    names: tuple[str, ...]
    runs: FlatRuns


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as an HDF5 report. An earlier file of that name survives any failure."""
    # Through a Python file, a full disk is an ordinary error; HDF5's own driver can crash on it.
    with (
        replacing(Path(path), precious=True) as draft,
        draft.open("w+b") as stream,
        h5py.File(stream, "w", track_order=True) as file,
    ):
        checksums = Checksums()
        with checksums.recording():
            _write(file, result)
        write_tree(subgroup(file, "checksums"), checksums.by_part())


def _write(file: h5py.File, result: Result) -> None:
    archive = result.archive
    write_tree(file, {"format": "pemsens report", "format_version": FORMAT_VERSION})
    if result.sampling and result.sampling.seed is not None:
        write_tree(file, {"seed": result.sampling.seed})
    write_tree(file, result)
    write_tree(subgroup(file, "versions"), archive.versions)
    _write_question(subgroup(file, "study"), archive.question)
    _write_evaluations(subgroup(file, "evaluations"), archive.evaluations, archive.question)
    _write_evidence(file, archive)


def _write_question(group: h5py.Group, question: Question) -> None:
    """Write a study as its text and its settings, with any column chosen for the response."""
    problem = question.problem
    write_text(group, "text", (problem.text or problem.toml()).replace("\0", ""))
    write_text(group, "settings", json.dumps(problem.storable()))
    if question.responses.column:
        write_text(group, "response_column", question.responses.column)


def _write_evidence(file: h5py.File, archive: Archive) -> None:
    """Write the runs as they were made, less the columns that /evaluations holds unchanged."""
    evidence = archive.evidence
    group = subgroup(file, "evidence")
    write_tree(group, evidence.information)
    _write_question(subgroup(group, "study"), evidence.asked)
    write_tree(subgroup(group, "fits"), evidence.asked.problem.fits)
    original, shown = evidence.rows, archive.rows
    flat = FlatRuns.of(original)
    if original.failed is not shown.failed:  # so the question formed its quantities anew
        write_array(group, "response", flat.response, ["row"])
    if original.weight is not shown.weight:
        write_array(group, "weight", flat.weight, ["row"])
    if original.quantities is not shown.quantities:
        _write_columns(subgroup(group, "margins"), flat.margins)
    if original.u is not None:
        write_array(group, "u", original.u.T, ["dimension", "row"])
    if second := evidence.predictive:
        predictive = subgroup(group, "predictive")
        write_tree(predictive, second.information)
        rows = FlatRuns.of(second.rows)
        _write_evaluations(subgroup(predictive, "evaluations"), rows, evidence.asked)
    if evidence.sums:
        # They go at the root if they answer the result's question too.
        sums = subgroup(file if archive.sums else group, "sums")
        for name, values in evidence.sums.arrays().items():
            if values.size:
                write_array(sums, name, values, _SUM_DIMENSIONS[name])


def _write_evaluations(group: h5py.Group, rows: FlatRuns, question: Question) -> None:
    """Write a table of runs, with a dataset for each column."""
    problem = question.problem
    for name in _COLUMNS:
        write_array(group, name, getattr(rows, name), ["row"])
    if rows.seed is not None:
        write_array(group, SEED, rows.seed, ["row"])
    group["stage"].attrs["flag_values"] = np.array(list(Stage), np.uint8)
    group["stage"].attrs["flag_meanings"] = " ".join(stage.name.lower() for stage in Stage)
    inputs = dict(zip(question.inputs.names, rows.x.T, strict=True))
    for name, dataset in _write_columns(subgroup(group, "inputs"), inputs).items():
        if unit := problem.unit_of(name):
            write_unit(dataset, unit)
    _write_columns(subgroup(group, "outputs"), rows.outputs)
    if rows.margins:
        _write_columns(subgroup(group, "margins"), rows.margins)
    if rows.arrays:
        arrays = subgroup(group, "arrays")
        for name, values in rows.arrays.items():
            array = subgroup(arrays, name)
            write_array(array, "values", values, ["row", "entry"])
            if labels := rows.labels[name]:
                write_array(array, "labels", storable_array(labels), ["entry"])


def _write_columns(group: h5py.Group, columns: dict[str, Array]) -> dict[str, h5py.Dataset]:
    """Write columns along the dimension "row", or along row-1 and so on once that is full."""
    base = "row"
    while base in columns:  # a dimension cannot share its name with a user's column
        base += "_"
    datasets = {}
    for index, (name, values) in enumerate(columns.items()):
        block = index // MOST_ON_DIMENSION
        dimension = f"{base}-{block}" if block else base
        datasets[name] = write_array(group, name, values, [dimension])
    return datasets


def is_report(path: Path) -> bool:
    """Whether a file starts as HDF5 does."""
    return read_start(path, len(SIGNATURE)) == SIGNATURE


def load(path: str | os.PathLike[str]) -> Result:
    """Read an HDF5 report of any format so far. No code in it or named by it is run."""
    path = Path(path)
    if not is_report(path):
        raise InputError(
            f"{path} is not an HDF5 file, or its start is damaged. Expected a report from "
            "`pemsens run`."
        )
    try:
        # By its name, HDF5 would refuse a file that this process has open in another way.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            require_sound_text(path)
            _require_known_format(file, path)
            return _read_checked(file, path)
    except PemsensError:
        raise
    except Exception as error:  # h5py and pydantic report damage through many types
        raise InputError(f"{path} is damaged or incomplete ({_first_line(error)}).") from error


def _first_line(error: Exception) -> str:
    return str(error).splitlines()[0][:200].rstrip(".") if str(error) else type(error).__name__


def _read_checked(file: h5py.File, path: Path) -> Result:
    """The result in a file, unless some part differs from the checksum that was stored with it."""
    has_checksums = file.attrs["format_version"] >= FIRST_WITH_CHECKSUMS
    stored = read_tree(members(file)["checksums"]) if has_checksums else {}
    checksums = Checksums()

    def require_sound(parts: Collection[str]) -> None:
        if differing := checksums.differing({part: stored[part] for part in parts}):
            raise ValueError(f"the checksum of {listing(f'/{name}' for name in differing)} fails")

    with checksums.recording():
        tree = read_tree(file, _BESIDE_FINDINGS)
        require_sound([part for part in stored if part not in _BESIDE_FINDINGS])
        findings = Findings.model_validate(tree)
        try:
            result = _read(file, path, findings)
            require_sound(stored)
        except MemoryError:
            raise
        except Exception as error:
            message = f"{path} is damaged or incomplete ({_first_line(error)})."
            if not has_checksums:
                raise InputError(message) from error
            doubt = REPORT_DAMAGED(damage=message)
            damage = DamagedRuns(doubt.message)
            damage.findings = findings.model_copy(update={"warnings": (doubt, *findings.warnings)})
            raise damage from error
    return result


def _require_known_format(file: h5py.File, path: Path) -> None:
    version = file.attrs.get("format_version")
    if isinstance(version, np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this pemsens reads up to {FORMAT_VERSION}. "
            "Upgrade to a newer pemsens."
        )
    if not isinstance(version, np.integer) or str(file.attrs.get("format")) != "pemsens report":
        raise InputError(f"{path} is an HDF5 file, but not a pemsens report, or a damaged one.")


def _read(file: h5py.File, path: Path, findings: Findings) -> Result:
    parts = members(file)
    evaluations = _read_evaluations(members(parts["evaluations"]))
    problem, column = _read_study(parts["study"], path, findings.fits, evaluations.names)
    rows = _as_runs(evaluations.runs, problem.responses(evaluations.names, column))
    if file.attrs["format_version"] == 1:
        findings, evidence = migrated(findings, problem, rows)
        question = evidence.asked
        sums = parts.get("sums")
    else:
        evidence = _read_evidence(parts["evidence"], path, evaluations, rows)
        question = evidence.asked.for_study(problem, column)
        if question.inputs.same_as(evidence.asked.inputs):
            rows = replace(rows, u=evidence.rows.u)  # which hold under that distribution alone
        sums = parts.get("sums", members(parts["evidence"]).get("sums"))
    if sums is not None:
        evidence = replace(evidence, sums=_read_sums(sums, evidence))
    return result_of(findings, Archive(evidence, question, rows, read_tree(parts["versions"])))


def _read_study(
    group: h5py.Group, path: Path, fits: dict[str, Fits] | None, names: tuple[str, ...]
) -> tuple[Problem, str | None]:
    """A stored study of runs with these input columns, and any column chosen for its response."""
    study = {name: read_array(dataset) for name, dataset in members(group).items()}
    settings = json.loads(study["settings"])
    if key_naming_a_file(settings):
        raise ValueError("its study refers to other files")
    problem = Problem.of(settings, path.resolve().parent, study["text"], fits)
    if not set(problem.inputs.names) <= set(names) <= set(problem.columns):
        raise ValueError("its evaluations do not match its study")
    return problem, study.get("response_column")


def _read_evidence(
    group: h5py.Group, path: Path, evaluations: _Evaluations, rows: Runs
) -> Evidence:
    """The runs as they were made, which share with the result's `rows` all that is unchanged."""
    parts = members(group)
    tree = read_tree(group, _BESIDE_INFORMATION)
    fits = {name: Fits.model_validate(fitted) for name, fitted in tree["fits"].items()}
    original: dict[str, Any] = {
        name: _read_column(parts[name], len(rows)) for name in _CHANGEABLE_COLUMNS if name in parts
    }
    if "margins" in parts:
        original["margins"] = _read_columns(parts["margins"], len(rows))
    problem, column = _read_study(parts["study"], path, fits, evaluations.names)
    responses = problem.responses(evaluations.names, column)
    made = _as_runs(replace(evaluations.runs, **original), responses)
    # Sharing the very arrays is how a later `save` knows that they are unchanged.
    rows = replace(
        made,
        failed=made.failed if "response" in original else rows.failed,
        quantities=made.quantities if original.keys() - {"weight"} else rows.quantities,
    )
    inputs = inputs_with_ranks(problem, rows)
    if "u" in parts:
        rows = replace(rows, u=_read_normal_points(parts["u"], len(inputs), len(rows)))
    asked = Question.of(problem, inputs, column)
    second = _read_predictive(parts["predictive"], asked) if "predictive" in parts else None
    return Evidence(asked, rows, RunInformation.model_validate(tree), predictive=second)


def _read_predictive(group: h5py.Group, asked: Question) -> Evidence:
    """The second sample of a study whose inputs rest on tests."""
    evaluations = _read_evaluations(members(members(group)["evaluations"]))
    if evaluations.names != asked.inputs.names:
        raise ValueError("its predictive samples do not match its study")
    information = RunInformation.model_validate(read_tree(group, ["evaluations"]))
    return Evidence(asked, _as_runs(evaluations.runs, asked.responses), information)


def _as_runs(flat: FlatRuns, responses: Responses) -> Runs:
    return flat.to_runs(responses.coordinates, responses.axis, responses.has_response)


def _read_sums(group: h5py.Group, evidence: Evidence) -> Replicates:
    """The sums over all the samples, for a report that keeps only some of its rows."""
    arrays = {name: read_array(dataset) for name, dataset in members(group).items()}
    asked = evidence.asked
    cells = Cells(float(np.clip(arrays["grid"][-1], 0, FARTHEST_KNOT)), asked.knots)
    modes = dict(zip(asked.responses.modes, arrays.get("mode_scaling", ()), strict=True))
    shift, scale = arrays["shift_and_scale"]
    tally = Tally(asked.inputs, asked.event, cells, shift, scale, modes)
    sums = tally.empty(len(arrays["totals"]))
    arrays.setdefault("heaviest", heaviest_weights(arrays["totals"], evidence.rows))
    for name, target in vars(sums).items():
        if target.size:
            stored = arrays[name]
            if name in ("totals", "modes") and stored.shape[-1] == Total.NO_RESULT:
                target = target[..., : Total.NO_RESULT]  # which is stored only where it is used
            target[:] = stored
    assert evidence.information.sampling
    return Replicates(tally, sums, evidence.information.sampling.weighting)


def _read_column(dataset: h5py.Dataset, count: int) -> Array:
    if dataset.shape != (count,) or dataset.dtype.kind not in "fiu":
        raise ValueError(f"{dataset.name} has the wrong shape or type")
    return read_array(dataset)


def _read_normal_points(dataset: h5py.Dataset, dimension: int, count: int) -> Array:
    """The runs' standard normal points u, shape (runs, dimension)."""
    if dataset.shape != (dimension, count) or dataset.dtype.kind != "f":
        raise ValueError(f"{dataset.name} has the wrong shape or type")
    return read_array(dataset).T


def _read_evaluations(parts: dict[str, Any]) -> _Evaluations:
    count = len(parts["response"])
    columns: dict[str, Any] = {name: _read_column(parts[name], count) for name in _COLUMNS}
    if SEED in parts:
        columns[SEED] = _read_column(parts[SEED], count)
    if not np.all(np.isfinite(columns["weight"]) & (columns["weight"] >= 0)):
        raise ValueError("it has impossible weights")
    inputs = members(parts["inputs"])
    x = np.empty((count, len(inputs)), order="F")
    for i, dataset in enumerate(inputs.values()):
        x[:, i] = _read_column(dataset, count)
    outputs = _read_columns(parts["outputs"], count)
    margins = _read_columns(parts["margins"], count) if "margins" in parts else {}
    runs = FlatRuns(x, outputs=outputs, margins=margins, **columns)
    return _Evaluations(
        tuple(inputs), _with_arrays(runs, parts["arrays"]) if "arrays" in parts else runs
    )


def _with_arrays(runs: FlatRuns, group: h5py.Group) -> FlatRuns:
    """The runs with their array outputs, and the labels of their entries."""
    arrays = {}
    labels = {}
    for name, array in members(group).items():
        stored = {key: read_array(dataset) for key, dataset in members(array).items()}
        arrays[name] = values = stored["values"]
        labels[name] = tuple(stored.get("labels", ()))
        if values.ndim != 2 or len(values) != len(runs) or values.dtype.kind != "f":
            raise ValueError(f"{array.name} has the wrong shape or type")
    return replace(runs, arrays=arrays, labels=labels)


def _read_columns(group: h5py.Group, count: int) -> dict[str, Array]:
    return {name: _read_column(dataset, count) for name, dataset in members(group).items()}
