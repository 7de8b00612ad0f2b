"""From what the user names to the paths of files."""

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from streamq.errors import InputError
from streamq.sources.naming import natural_order
from streamq.sources.parquet.datasets import check_table_format, current_parts, partition_order


def paths_in(source: Any) -> list[str] | None:
    """The files that the source names, or None if it is an array or an open dataset."""
    items = source if isinstance(source, list | tuple) else [source]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    return [
        path for item in items for match in _expand(os.fsdecode(item)) for path in parts_of(match)
    ]


def _expand(pattern: str) -> Sequence[str]:
    if not re.search(r"[*?[]", pattern) or os.path.lexists(pattern):
        return [pattern]
    matches = glob.glob(pattern, recursive=True)
    if not matches:
        raise InputError(f"no file matches {pattern!r}. Check the pattern and the folder")
    return current_parts(sorted(matches, key=natural_order))


def parts_of(path: str) -> list[str]:
    """The files of a folder of Parquet parts, without its bookkeeping. Any other path stands."""
    check_table_format(path)
    files = []
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [name for name in subfolders if name[0] not in "._"]
        files += [os.path.join(folder, name) for name in names if name[0] not in "._"]
    parts = [
        file for file in files if file.endswith((".parquet", ".parq", ".pq")) or is_parquet(file)
    ]
    return current_parts(sorted(parts, key=_part_order)) if parts else [path]


def _part_order(path: str) -> Any:
    return partition_order(path), natural_order(path)


def is_parquet(path: str) -> bool:
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(4) == b"PAR1"
    return False
