"""The HDF5 report: one file that holds a whole analysis and needs no model to be read."""

import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pemsens.errors import InputError, PemsensError
from pemsens.evaluations import Array, Evaluations, Stage
from pemsens.report.atomic import replacing
from pemsens.report.heaps import require_sound_heaps
from pemsens.report.tree import members, read_array, read_tree, subgroup, write_array, write_tree
from pemsens.result import Archive, Findings, Result
from pemsens.study.study import Problem, problem_of, study_of
from pemsens.text import read_start

FORMAT_VERSION = 1
SIGNATURE = b"\x89HDF\r\n\x1a\n"
_COLUMNS = ("response", "weight", "group", "stage")
_SUM_AXES = {
    "totals": ("group", "total"),
    "cells": ("group", "input", "cell", "cell-channel"),
    "copula": ("group", "correlated-input", "cell", "side", "channel"),
    "scores": ("group", "input", "parameter", "channel"),
    "grid": ("knot",),
    "shift_and_scale": ("pair",),
}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the report. An earlier file of that name survives any failure."""
    # Through a Python file, a full disk is an ordinary error; HDF5's own driver can crash on it.
    with (
        replacing(Path(path)) as draft,
        draft.open("w+b") as stream,
        h5py.File(stream, "w", track_order=True) as file,
    ):
        file.attrs.update(format="pemsens report", format_version=FORMAT_VERSION)
        if result.sampling and result.sampling.seed is not None:
            file.attrs["seed"] = result.sampling.seed
        write_tree(file, result)
        write_tree(subgroup(file, "versions"), result.archive.versions)
        _write_study(subgroup(file, "study"), problem_of(result.study))
        _write_evaluations(subgroup(file, "evaluations"), result)
        if result.archive.sums:
            group = subgroup(file, "sums")
            for name, values in result.archive.sums.items():
                if values.size:
                    write_array(group, name, values, _SUM_AXES[name])


def _write_study(group: h5py.Group, problem: Problem) -> None:
    group["text"] = (problem.text or problem.toml()).replace("\0", "")
    group["settings"] = json.dumps(problem.storable())


def _write_evaluations(group: h5py.Group, result: Result) -> None:
    rows, variables = result.archive.evaluations, problem_of(result.study).spec.variables
    for name in _COLUMNS:
        write_array(group, name, getattr(rows, name), ["row"])
    group["stage"].attrs["flag_values"] = np.array(list(Stage), np.uint8)
    group["stage"].attrs["flag_meanings"] = " ".join(stage.name.lower() for stage in Stage)
    inputs = dict(zip(result.archive.names, rows.x.T, strict=True))
    for kind, columns in (("inputs", inputs), ("outputs", rows.outputs)):
        table, axis = subgroup(group, kind), "row"
        while axis in columns:
            axis += "_"
        for name, values in columns.items():
            dataset = write_array(table, name, values, [axis])
            if kind == "inputs" and variables[name].unit:
                dataset.attrs["units"] = variables[name].unit


def is_report(path: Path) -> bool:
    return read_start(path, len(SIGNATURE)) == SIGNATURE


def load(path: str | os.PathLike[str]) -> Result:
    """Read a report. No code in it or named by it is run."""
    path = Path(path)
    if not is_report(path):
        raise InputError(f"{path} is not an HDF5 file. Expected a report from `pemsens run`.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            require_sound_heaps(path)
            _require_known_format(file, path)
            return _read(file, path)
    except PemsensError:
        raise
    except Exception as error:  # h5py and pydantic report damage through many types
        detail = str(error).splitlines()[0][:200] if str(error) else type(error).__name__
        raise InputError(f"{path} is damaged or incomplete ({detail}).") from error


def _require_known_format(file: h5py.File, path: Path) -> None:
    version = file.attrs.get("format_version")
    if isinstance(version, np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this pemsens reads up to {FORMAT_VERSION}. "
            "Upgrade to a newer pemsens."
        )
    if not isinstance(version, np.integer) or str(file.attrs.get("format")) != "pemsens report":
        raise InputError(f"{path} is an HDF5 file, but not a pemsens report.")


def _read(file: h5py.File, path: Path) -> Result:
    parts = members(file)
    findings = Findings.model_validate(
        read_tree(file, ("study", "evaluations", "sums", "versions"))
    )
    study = {name: read_array(dataset) for name, dataset in members(parts["study"]).items()}
    settings = json.loads(study["settings"])
    if any("data" in variable for variable in settings.get("variables", {}).values()):
        raise ValueError("its study refers to other files")
    problem = Problem.of(settings, path.resolve().parent, study["text"], findings.fits)
    names, rows = _read_evaluations(members(parts["evaluations"]))
    if not set(problem.inputs.names) <= set(names) <= set(problem.spec.variables):
        raise ValueError("its evaluations do not match its study")
    sums = (
        {k: read_array(v) for k, v in members(parts["sums"]).items()} if "sums" in parts else None
    )
    archive = Archive(names=names, rows=rows, sums=sums, versions=read_tree(parts["versions"]))
    return Result(**dict(findings), study=study_of(problem), archive=archive)


def _read_evaluations(parts: dict[str, Any]) -> tuple[tuple[str, ...], Evaluations]:
    count = len(parts["response"])

    def column(dataset: h5py.Dataset) -> Array:
        if dataset.shape != (count,) or dataset.dtype.kind not in "fiu":
            raise ValueError(f"{dataset.name} has the wrong shape or type")
        return read_array(dataset)

    columns = {name: column(parts[name]) for name in _COLUMNS}
    if not np.all(np.isfinite(columns["weight"]) & (columns["weight"] >= 0)):
        raise ValueError("it has impossible weights")
    inputs = members(parts["inputs"])
    x = np.empty((count, len(inputs)), order="F")
    for i, dataset in enumerate(inputs.values()):
        x[:, i] = column(dataset)
    outputs = {name: column(dataset) for name, dataset in members(parts["outputs"]).items()}
    return tuple(inputs), Evaluations(x, outputs=outputs, **columns)
