"""From what the user names to the paths of files."""

import codecs
import glob
import os
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from streamq.errors import InputError, unreadable
from streamq.sources.naming import natural_order
from streamq.sources.parquet.datasets import check_table_format, current_parts, partition_order

_HEAD_BYTES = 4096  # of a list, in which any binary format has a NUL
_MOST_FILES_SEEN = 1000  # for a hint, which must not wait for a whole archive to be listed


def paths_in(source: Any) -> list[str] | None:
    """The files that the source names, or None if it is an array or an open dataset."""
    if not (names := _names_in(source)):
        return None
    patterns = (each for name in names for each in (_listed(name) if _is_list(name) else [name]))
    return [path for each in patterns for match in _expand(each) for path in _parts_of(match)]


def lists_in(source: Any) -> list[str]:
    """The files that the source names as @FILE."""
    return [name[1:] for name in _names_in(source) if _is_list(name)]


def folder_error(folder: str) -> InputError:
    """The error for a folder that was named as an input, with a pattern that finds its runs."""
    files = (
        (os.path.splitext(name)[1], os.path.samefile(place, folder))
        for place, _, names in os.walk(folder)
        for name in names
        if name[0] not in "._"
    )
    seen = list(islice(files, _MOST_FILES_SEEN))
    ending = Counter([ending for ending, _ in seen] or [".h5"]).most_common(1)[0][0]
    steps = ["**"] * ((ending, False) in seen)
    pattern = shlex.quote(os.path.join(glob.escape(folder), *steps, f"*{ending}"))
    return InputError(f"{folder} is a folder. Name its files, with a glob such as {pattern}")


def _names_in(source: Any) -> list[str]:
    items = source if isinstance(source, list | tuple) else [source]
    are_paths = all(isinstance(item, str | os.PathLike) for item in items)
    return list(map(os.fsdecode, items)) if are_paths else []


def _is_list(name: str) -> bool:
    return name.startswith("@") and not (os.path.lexists(name) or glob.glob(name))


def _listed(name: str) -> list[str]:
    """The lines of a list of files, without the blank ones and the comments."""
    try:
        with open(name[1:], "rb") as file:
            if not file.seekable() or b"\0" in file.peek(_HEAD_BYTES):
                raise InputError(f"{name[1:]} is not a text file. After @, name a saved list")
            lines = map(os.fsdecode, file.read().removeprefix(codecs.BOM_UTF8).splitlines())
    except OSError as error:
        raise unreadable(name[1:], error) from None
    names = (line if os.path.lexists(line) else line.strip() for line in lines)
    listed = [each for each in names if each and (each[0] != "#" or os.path.lexists(each))]
    if not listed:
        raise InputError(f"{name[1:]} lists no file. Write one on each line")
    return listed


def _expand(pattern: str) -> Sequence[str]:
    if not re.search(r"[*?[]", pattern) or os.path.lexists(pattern):
        return [pattern]
    if matches := glob.glob(pattern, recursive=True):
        return current_parts(sorted(matches, key=natural_order))
    folder, name = os.path.split(pattern)
    deeper = os.path.join(folder, "**", name)
    # Only a few levels are searched, as the folder may be a whole file system.
    if any(next(glob.iglob(os.path.join(folder, *"*" * n, name)), None) for n in (1, 2, 3)):
        raise InputError(f"no file matches {pattern!r}. For those in subfolders, give {deeper!r}")
    raise InputError(f"no file matches {pattern!r}. Check the pattern and the folder")


def _parts_of(path: str) -> list[str]:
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
