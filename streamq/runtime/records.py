"""A task's small result on disk, with a checksum: numbers, arrays, or dataclasses of them."""

import hashlib
import io
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from streamq.runtime.blobs import Blob
from streamq.runtime.files import atomic

Outcome = TypeVar("Outcome")

_DIGEST_BYTES = 32


class Damaged(Exception):
    """A saved piece is not as it was written."""


def save(path: Path, record: Any, blob_size: int = 0, blob_checksum: int = 0) -> None:
    """Write a task's result, with the size and the checksum of its blob."""
    body = io.BytesIO()
    for value in ([blob_size, blob_checksum], *_leaf_values(record)):
        np.save(body, value, allow_pickle=False)
    # No fsync: after a power cut the digest shows what did not reach the disk.
    with atomic(path, durable=False) as partial:
        partial.write_bytes(_digest(path, body.getvalue()) + body.getvalue())


def load(path: Path, kind: type[Outcome], blob_path: Path) -> tuple[Outcome, Blob] | None:
    """The record and its blob, both verified, or None if the task never finished."""
    try:
        sealed = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError:
        raise Damaged from None
    if sealed[:_DIGEST_BYTES] != _digest(path, sealed[_DIGEST_BYTES:]):
        raise Damaged
    body = io.BytesIO(sealed[_DIGEST_BYTES:])
    size, checksum = np.load(body, allow_pickle=False).tolist()
    if size and _size_and_checksum(blob_path) != (size, checksum):
        raise Damaged
    return _read(kind, body), Blob(str(blob_path), size)


def _leaf_values(record: Any) -> list[Any]:
    """The numbers and arrays that a record is, or holds."""
    if not is_dataclass(record):
        return [record]
    return [leaf for each in fields(record) for leaf in _leaf_values(getattr(record, each.name))]


def _read(kind: Any, body: io.BytesIO) -> Any:
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(*(_read(field.type, body) for field in fields(kind)))
    value = np.load(body, allow_pickle=False)
    return value if value.ndim else value.item()


def _digest(path: Path, body: bytes) -> bytes:
    """The SHA-256 of a record and of its name, so that one cannot be taken for another."""
    return hashlib.sha256(path.name.encode() + body).digest()


def _size_and_checksum(path: Path) -> tuple[int, int] | None:
    """A blob's size and CRC-32, or None if it cannot be read."""
    checksum = 0
    try:
        with path.open("rb") as file:
            while data := file.read(1 << 20):
                checksum = zlib.crc32(data, checksum)
            return file.tell(), checksum
    except OSError:
        return None
