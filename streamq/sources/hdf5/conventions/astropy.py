"""astropy's tables: a mask in a field beside its column, and units in a dataset of YAML."""

import re
from dataclasses import replace

import h5py

from streamq.sources.hdf5.integrity import read_whole
from streamq.sources.hdf5.locations import Location

_SCALAR = r"""('(?:[^']|'')*'|[^,{}\n]+)"""
_UNIT = re.compile(rf"- \{{?name: {_SCALAR},?\s+unit: {_SCALAR}")


def with_masks(fields: list[Location]) -> list[Location]:
    masks = {
        field.name.removesuffix(".mask"): field
        for field in fields
        if field.name.endswith(".mask") and field.element.dtype.kind == "b"
    }
    masked = {f"{field.name}.mask" for field in fields if field.name in masks}
    return [
        replace(field, mask=masks.get(field.name), is_label=field.name in masked)
        for field in fields
    ]


def units_of(location: Location) -> str | None:
    meta = location.dataset.file.get(f"{location.path}.__table_column_meta__")
    if not isinstance(meta, h5py.Dataset) or meta.dtype.kind != "S" or meta.ndim != 1:
        return None
    yaml = b"\n".join(read_whole(meta, location.name)).decode(errors="replace")
    units = {name.strip("'"): unit.strip("'") for name, unit in _UNIT.findall(yaml)}
    return units.get(location.element.fields[0]) or None
