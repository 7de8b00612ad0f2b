"""What a Parquet file's schema says of its columns."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

_WIDEST_EXACT_DECIMAL = 18  # digits, which an int64 holds


class SchemaColumn(NamedTuple):
    """A leaf of the schema, or a column that the file does not store."""

    number: int | None
    field: Any
    is_list: bool = False
    widths: tuple[int, ...] = ()
    value: Any = None
    """That of every row, if it is not stored."""


def open_parquet(path: str, int96_unit: str = "ns", encoded: Sequence[int] = ()) -> Any:
    from pyarrow.parquet import ParquetFile

    return ParquetFile(
        path,
        buffer_size=1 << 20,
        pre_buffer=False,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit=int96_unit,
        read_dictionary=list(encoded),
    )


def leaves_of(name: str, field: Any, lists: list[int | None]) -> Iterator[tuple[str, SchemaColumn]]:
    """Yield in the file's order of columns, with the fields of structs joined by dots.

    `lists` has the size of each list that the field lies in, where that is fixed.
    """
    from pyarrow import types

    kind = getattr(field.type, "storage_type", field.type)
    if getattr(field.type, "extension_name", "") == "pandas.period":  # if pandas is loaded
        about = {"name": "pandas.period", "metadata": json.dumps({"freq": field.type.freq})}
        field = field.with_metadata({f"ARROW:extension:{key}": text for key, text in about.items()})
    if not kind.num_fields:
        widths = tuple(filter(None, lists)) if all(lists) else ()
        yield name, SchemaColumn(None, field.with_type(kind), bool(lists), widths)
    for child in map(kind.field, range(kind.num_fields)):
        if types.is_struct(kind):
            yield from leaves_of(f"{name}.{child.name}", child, lists)
        else:
            yield from leaves_of(name, child, [*lists, getattr(kind, "list_size", None)])


def kind_of(kind: Any) -> str | None:
    """A NumPy type's name, "decimal" or "text"."""
    from pyarrow import types

    kind = kind.value_type if types.is_dictionary(kind) else kind
    if types.is_timestamp(kind) or types.is_date(kind):
        return f"datetime64[{getattr(kind, 'unit', 'D' if types.is_date32(kind) else 'ms')}]"
    if types.is_duration(kind) or types.is_time(kind):
        return f"timedelta64[{kind.unit}]"
    if types.is_decimal(kind):
        return "decimal" if kind.precision <= _WIDEST_EXACT_DECIMAL else "float64"
    if types.is_null(kind):
        return "float64"
    if types.is_floating(kind):
        return f"float{kind.bit_width}"
    if types.is_integer(kind) or types.is_boolean(kind):
        return str(kind)
    return "text" if "string" in str(kind) or "binary" in str(kind) else None


def units_of(field: Any) -> str | None:
    metadata = field.metadata or {}
    return (metadata.get(b"units") or metadata.get(b"unit") or b"").decode(errors="replace") or None


def frequency_of(field: Any) -> str | None:
    """The frequency of a column of pandas' periods, such as "M"."""
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
