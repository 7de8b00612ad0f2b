"""anndata's columns that are groups: values with a mask, or codes with their categories."""

from dataclasses import replace

import h5py

from streamq.sources.hdf5.access import text_attribute
from streamq.sources.hdf5.locations import Location, member


def locations(group: h5py.Group, path: str) -> list[Location] | None:
    """The column under the group's name, and its parts under their own."""
    encoding = text_attribute(group, "encoding-type") or ""
    is_nullable = encoding.startswith("nullable-")
    if not is_nullable and encoding != "categorical":
        return None
    keys = ("values", "mask") if is_nullable else ("codes", "categories")
    data, meaning = (member(group, path, key) for key in keys)
    if data is None or meaning is None:
        return None
    if is_nullable:
        data = replace(data, mask=meaning)
        column = replace(data, name=path)
    else:
        column = replace(data, name=path, categories=meaning, is_label=True)
        data = replace(data, least=0)
    return [column, *(replace(part, listed=False) for part in (data, meaning))]
