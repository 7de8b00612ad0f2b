"""The columns of pandas' "fixed" and "table" stores, by name."""

import pickletools
import posixpath
from collections.abc import Iterator
from dataclasses import replace

import h5py

from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.locations import Location, locations_in

_NAME_OPCODES = ("UNICODE", "STRING", "INT", "INT1", "INT2", "LONG", "LONG1", "FLOAT")
_LIST_OPCODES = ("PROTO", "FRAME", "MARK", "LIST", "PUT", "MEMOIZE", "APPEND", "APPENDS", "STOP")


def is_store(group: h5py.Group) -> bool:
    return "pandas_type" in group.attrs


def locations(group: h5py.Group, path: str) -> Iterator[Location]:
    for location in _table_locations(group) if "table" in group else _fixed_locations(group):
        yield replace(
            location,
            name=posixpath.join(path, location.name),
            path=posixpath.join(path, location.path),
        )


def pickled_names(pickled: object) -> list[str] | None:
    """The items of a pickled list of strings or numbers. The pickle is only read, never run."""
    if not isinstance(pickled, bytes):
        return None
    names: list[str] = []
    in_tuple: list[int] = []
    try:
        for opcode, argument, _ in pickletools.genops(bytes(pickled)):
            if opcode.name.endswith(_NAME_OPCODES):
                names.append(str(argument))
            elif opcode.name == "TUPLE":  # a column of several levels
                start = in_tuple.pop()
                names[start:] = ["/".join(names[start:])]
            elif opcode.name == "MARK":
                in_tuple.append(len(names))
            elif not opcode.name.endswith(_LIST_OPCODES):
                return None
    except (ValueError, IndexError):
        return None
    return names


def _table_locations(group: h5py.Group) -> Iterator[Location]:
    table = group["table"]
    for location in locations_in(table, "table"):
        field = location.name.removeprefix("table/")
        if field == "index":
            yield _index(replace(location, name=field), text_attribute(table, "index_kind"))
        elif text_attribute(table, f"{field}_meta") != "category":  # its codes are not its values
            kind = text_attribute(table, f"{field}_dtype") or ""
            names = pickled_names(attribute(table, f"{field}_kind"))
            yield from _columns(replace(location, name=field, kind=kind), names)


def _fixed_locations(group: h5py.Group) -> Iterator[Location]:
    for key, dataset in group.items():
        if not isinstance(dataset, h5py.Dataset):
            continue
        location = replace(
            next(locations_in(dataset, key)),
            axis=0 if attribute(dataset, "transposed") else dataset.ndim - 1,
            kind=text_attribute(dataset, "value_type") or "",
            empty="shape" in dataset.attrs,  # pandas stores one dummy value in place of none
        )
        if key in ("axis1", "index"):
            yield _index(replace(location, name="index"), text_attribute(dataset, "kind"))
        elif key == "values":
            yield location
            name = text_attribute(group, "name")
            if name and name != "N.":  # None, pickled
                yield replace(location, name=name, listed=False)
        elif key.endswith("_values"):
            yield from _columns(location, _labels(group, key.replace("_values", "_items")))


def _labels(group: h5py.Group, key: str) -> list[str] | None:
    items = group.get(key)
    if not isinstance(items, h5py.Dataset) or items.dtype.kind not in "Siuf":
        return None
    labels = items[()].tolist()
    return [item.decode(errors="replace") if type(item) is bytes else str(item) for item in labels]


def _columns(block: Location, names: list[str] | None) -> Iterator[Location]:
    """A block whose names cannot be read keeps its own, and its columns go by number."""
    widths = block.widths
    if names is None or not (block.empty or len(names) == (widths[0] if widths else 1)):
        yield block
    else:
        for column, name in enumerate(names):
            yield replace(block, name=name, index=(column,) if widths else ())


def _index(location: Location, kind: str | None) -> Location:
    location = replace(location, kind=kind or "")
    return replace(location, listed=location.holds_ticks)
