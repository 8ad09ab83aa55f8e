"""Records as HDF5 groups that netCDF tools can read too.

A scalar is an attribute, a list of scalars is a dataset, and a list of records is a group whose
members are numbered from 0. A missing number in a dataset is NaN.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np
from h5py import h5d, h5ds, h5p, h5s, h5t
from pydantic import BaseModel

from pemsens.report.checksums import note

MAX_DEPTH = 12  # of nested groups, well beyond that of any record
MAX_EXPANSION = 2000  # of data over its stored size: gzip cannot do better than about 1,000 to 1
# netCDF takes a dimension scale with this very name for a dimension that has no coordinates.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.%10d"
# The fields that lie along each netCDF dimension. Those in one group must have one length.
_FIELDS_ALONG = {
    "knot": "cdf u x derivative standard_error normalized resolved elasticity "
    "elasticity_standard_error information_below",
    "cell": "failure_share failure_share_standard_error region_share loss_share "
    "loss_share_standard_error",
    "end": "interval bounds share_interval no_result_share_interval confirmed "
    "given_failure_interval shortfall_interval",
    "range": "chance_reached measurements_in_range",
    "test": "values censored upper",
    "doubt": "doubts",
    "moment": "unstable",
    "parent": "given",
    "mode": "sought",
    "output": "output_errors",
}
_DIMENSION_OF = {
    field: dimension for dimension, fields in _FIELDS_ALONG.items() for field in fields.split()
}

# HDF5's property lists for a dataset that keeps its attributes in order, and for a name in UTF-8.
_ORDERED = h5p.create(h5p.DATASET_CREATE)
_ORDERED.set_attr_creation_order(h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED)
_ORDERED.set_obj_track_times(False)
_UNICODE = h5p.create(h5p.LINK_CREATE)
_UNICODE.set_char_encoding(h5t.CSET_UTF8)


def subgroup(parent: h5py.Group, name: str) -> h5py.Group:
    """A new group, which keeps its members in the order in which they are written."""
    return parent.create_group(link_name(name), track_order=True)


def link_name(name: str) -> str:
    """A user's name, with the characters that HDF5 or netCDF may reserve percent-encoded."""

    def encoded(character: str) -> str:
        if character.isalnum() or character in "_-":
            return character
        return "".join(f"%{byte:02X}" for byte in character.encode())

    return "".join(map(encoded, name)) or "%00"


def write_array(
    group: h5py.Group, name: str, values: Any, dimensions: Sequence[str]
) -> h5py.Dataset:
    """Write a dataset along these netCDF dimensions, which are created in the group if new."""
    values = np.asarray(values)
    note(_path_in(group, link_name(name)), values)
    if values.dtype.hasobject:
        dataset = group.create_dataset(link_name(name), data=values, track_order=True).id
    else:  # h5py's high-level way takes four times as long, and a report may hold 300,000 of these
        space = h5s.create_simple(values.shape)
        kind = h5t.py_create(values.dtype)
        dataset = h5d.create(group.id, link_name(name).encode(), kind, space, _ORDERED, _UNICODE)
        dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(values))
    for position, (dimension, size) in enumerate(zip(dimensions, values.shape, strict=True)):
        link = dimension.encode()
        if not group.id.links.exists(link):
            scale = h5d.create(group.id, link, h5t.IEEE_F32LE, h5s.create_simple((size,)), _ORDERED)
            h5ds.set_scale(scale, (_BARE_DIMENSION % size).encode())
        h5ds.attach_scale(dataset, h5d.open(group.id, link), position)
    return h5py.Dataset(dataset)


def write_text(group: h5py.Group, name: str, text: str) -> None:
    """Write a text as a dataset, since it may be too long for an attribute."""
    group[name] = text
    note(_path_in(group, name), text)


def write_attribute(group: h5py.Group, name: str, value: Any) -> None:
    group.attrs[name] = stored = _storable_scalar(value)
    note(_path_in(group, name), stored)


def _path_in(group: h5py.Group, name: str) -> str:
    return f"{group.name.rstrip('/')}/{name}"


def write_unit(dataset: h5py.Dataset, unit: str) -> None:
    """Attach a unit, as `units` unless netCDF tools would take it for a calendar and refuse it."""
    dataset.attrs["unit_text" if "since" in unit else "units"] = unit


def write_tree(group: h5py.Group, record: BaseModel | Mapping[str, Any]) -> None:
    """Write a record or a mapping into a group, with all that it holds. Empty lists are omitted."""
    items = _stored_items(record)
    for name, value in items.items():
        if isinstance(value, BaseModel | Mapping):
            write_tree(subgroup(group, name), value)
        elif not isinstance(value, tuple):
            write_attribute(group, name, value)
        elif value and isinstance(value[0], BaseModel):
            write_tree(subgroup(group, name), {str(i): item for i, item in enumerate(value)})
        elif value:
            dataset = write_array(group, name, storable_array(value), [_dimension(name, items)])
            if name == "x" and items.get("unit"):
                write_unit(dataset, items["unit"])


def _stored_items(record: BaseModel | Mapping[str, Any]) -> dict[str, Any]:
    """What to write. A record's None is left out, but a mapping's is NaN, so that its key stays."""
    if not isinstance(record, BaseModel):
        return {key: math.nan if value is None else value for key, value in record.items()}
    fields = type(record).model_fields
    return {
        fields[name].alias or name: value
        for name, value in record
        if value is not None and not fields[name].exclude
    }


def _dimension(field: str, siblings: Mapping[str, Any]) -> str:
    """The netCDF dimension of a list, for which the other fields tell what record it is in."""
    has_band = "lower" in siblings and "label" not in siblings  # but not a critical range
    if has_band or "density" in siblings or "positions" in siblings:
        return "point"  # every list in such a record follows one curve
    dimension = _DIMENSION_OF.get(field, "item")
    if dimension == "test" and "failure_share" in siblings:
        return "cell"  # the values of a discrete input, and not measurements
    return dimension


def _storable_scalar(value: Any) -> Any:
    """A value that HDF5 and netCDF can hold: text without NUL, and a boolean as 0 or 1."""
    if isinstance(value, str):
        return value.replace("\0", "").encode(errors="replace").decode()
    return np.int8(value) if isinstance(value, bool) else value


def storable_array(values: tuple[Any, ...]) -> Any:
    """An array of text, of flags and small codes, or of numbers with NaN for None."""
    if isinstance(values[0], str):
        return np.array([_storable_scalar(value) for value in values], dtype=h5py.string_dtype())
    return np.array(values, dtype=np.int8 if isinstance(values[0], int) else float)


def members(group: h5py.Group) -> dict[str, Any]:
    """A group's groups and datasets by name, without its dimensions.

    Links are refused, since they could lead outside the file.
    """
    by_name = {}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link")
        member = group[name]
        if isinstance(member, h5py.Group) or not member.is_scale:
            by_name[unquote(name).replace("\0", "")] = member
    return by_name


def read_array(dataset: h5py.Dataset) -> Any:
    """A dataset's values, unless they lie outside the file or are too many for it to hold."""
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} lies outside the file")
    if dataset.nbytes > MAX_EXPANSION * dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} claims more data than it holds")
    values = dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]
    note(dataset.name, values)
    return values


def read_tree(group: h5py.Group, skip: Sequence[str] = (), seen: set[Any] | None = None) -> Any:
    """Read what `write_tree` wrote, as dicts and lists.

    `skip` names members of this group to leave out, and `seen` holds the groups already entered.
    """
    if seen is None:
        seen = set()
    if group.id in seen or group.name.count("/") > MAX_DEPTH:
        raise ValueError("its groups form a loop")
    seen.add(group.id)
    tree = {}
    for name, value in group.attrs.items():
        note(_path_in(group, name), value)
        tree[name] = np.asarray(value).tolist()
    for name, member in members(group).items():
        if name in skip:
            continue
        if isinstance(member, h5py.Group):
            tree[name] = read_tree(member, seen=seen)
        else:
            tree[name] = read_array(member).tolist()
    is_list = tree and all(str(i) in tree for i in range(len(tree)))
    return [tree[str(i)] for i in range(len(tree))] if is_list else tree
