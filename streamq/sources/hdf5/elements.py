"""One scalar within a dataset's type: a field, perhaps nested, or an entry of an array field."""

from collections.abc import Iterator

import numpy as np
from h5py import check_enum_dtype, h5t

from streamq.core.arrays import DType, is_numeric
from streamq.core.structs import struct
from streamq.sources.labels import label_of

# NumPy has no type for PyTables' Time32 and Time64, so their bytes are read as they are.
_TIMES = ((h5t.UNIX_D32LE, "<i4"), (h5t.UNIX_D32BE, ">i4"))
_LONG_TIMES = ((h5t.UNIX_D64LE, "<i8"), (h5t.UNIX_D64BE, ">i8"))


@struct
class Element:
    fields: tuple[str, ...]
    shape: tuple[int, ...]
    """Of the array field, or () for a scalar."""
    scalar: h5t.TypeID
    offset: int
    """Of the field's first byte in a stored row."""

    @property
    def is_time(self) -> bool:
        return self.scalar.get_class() == h5t.TIME

    @property
    def is_text(self) -> bool:
        return self.scalar.get_class() == h5t.STRING

    @property
    def is_long_time(self) -> bool:
        return self.is_time and self.scalar.get_size() == 8

    @property
    def is_list(self) -> bool:
        """Whether it is a list of numbers, of any length."""
        return self.scalar.get_class() == h5t.VLEN and is_numeric(self.entry_dtype)

    @property
    def entry_dtype(self) -> DType:
        """The NumPy type of a list's entries."""
        return Element((), (), self.scalar.get_super(), 0).dtype

    @property
    def code_names(self) -> tuple[tuple[int, bytes], ...]:
        """The codes of an enumeration, each with its name."""
        names = check_enum_dtype(self.dtype) or {}
        return tuple((int(code), label_of(name)) for name, code in names.items())

    @property
    def dtype(self) -> DType:
        """The nearest NumPy type, or a void type if there is none."""
        if self.is_time:
            codes = (code for time, code in (*_TIMES, *_LONG_TIMES) if time == self.scalar)
            return np.dtype(next(codes, "V8"))
        try:
            return self.scalar.dtype
        except (TypeError, ValueError):
            return np.dtype("V1")

    @property
    def is_plain(self) -> bool:
        """Whether the stored bytes are those of the NumPy type."""
        return self.dtype.kind in "iuf" and h5t.py_create(self.dtype) == self.scalar

    def memory_type(self) -> h5t.TypeID:
        """A type with this field alone, so that HDF5 converts and loads no other."""
        as_stored = self.is_time or self.scalar.get_class() == h5t.BITFIELD
        kind = self.scalar if as_stored else h5t.py_create(self.dtype)
        if self.shape:
            kind = h5t.array_create(kind, self.shape)
        for field in reversed(self.fields):
            outer = h5t.create(h5t.COMPOUND, kind.get_size())
            outer.insert(field.encode(errors="surrogateescape"), 0, kind)
            kind = outer
        return kind


def elements(kind: h5t.TypeID, fields: tuple[str, ...] = (), offset: int = 0) -> Iterator[Element]:
    if kind.get_class() == h5t.ARRAY:
        yield Element(fields, kind.get_array_dims(), kind.get_super(), offset)
    elif kind.get_class() == h5t.COMPOUND:
        for member in range(kind.get_nmembers()):
            name = kind.get_member_name(member).decode(errors="surrogateescape")
            at = offset + kind.get_member_offset(member)
            yield from elements(kind.get_member_type(member), (*fields, name), at)
    else:
        yield Element(fields, (), kind, offset)


def has_fixed_layout(kind: h5t.TypeID) -> bool:
    """False if any field is a pointer, whose size in the file is not its size in memory."""
    return all(each.dtype.kind in "biufS" for each in elements(kind))
