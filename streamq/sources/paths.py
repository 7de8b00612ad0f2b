"""Names such as /events/energy, in the formats whose series are all known up front."""

import posixpath
from collections.abc import Sequence

from streamq.sources.indexing import indexed_name, split_index
from streamq.sources.series import Source


def resolved(
    name: str, beside: str, paths: Sequence[str], *, ignore_case: bool = False
) -> str | None:
    """The full name, which may be given from the top or as a sibling of the series `beside`."""
    spell = str.upper if ignore_case else str
    known = {spell(path): path for path in paths} | {path: path for path in paths}
    for parent in (posixpath.dirname(beside), "/", ""):
        for base, index in ((name, ()), split_index(name)):
            path = posixpath.join(parent, base)
            if found := known.get(path) or known.get(spell(path)):
                return indexed_name(found, index)
    return None


def main_path(
    source: Source,
    series: str | None,
    others: Sequence[str],
    paths: Sequence[str],
    *,
    ignore_case: bool = False,
) -> str:
    """The series by its full name, by its own if that is unique, or as a table's only one."""
    if series is not None:
        parents = dict.fromkeys(posixpath.dirname(path) + "/" for path in ("/", *paths))
        found = (resolved(series, parent, paths, ignore_case=ignore_case) for parent in parents)
        if len(matches := set(found) - {None}) == 1 or resolved(series, "/", paths):
            return resolved(series, "/", paths) or str(matches.pop())
    prefix = f"/{(series or '').strip('/')}/".replace("//", "/").casefold()
    entries = [
        e for e in source.entries() if series is None or e.name.casefold().startswith(prefix)
    ]
    if series is not None and not entries:
        raise source.unknown(series, paths)
    return source.only_series(entries, others)
