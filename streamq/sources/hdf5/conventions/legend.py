"""LEGEND's vectors of vectors: all the entries end to end, and where each event's end."""

from streamq.errors import unsupported
from streamq.sources.hdf5.access import text_attribute
from streamq.sources.hdf5.locations import Location, member

ENTRIES, ENDS = "flattened_data", "cumulative_length"


def ends_of(location: Location) -> Location | None:
    """The number of entries up to each event's end, if the location holds such entries."""
    folder, _, name = location.path.rpartition("/")
    return member(location.group, folder, ENDS) if name == ENTRIES else None


def check_readable(location: Location) -> None:
    """Raise InputError for compressed waveforms, whose bytes would pass for values."""
    if location.path.endswith(f"/encoded_data/{ENTRIES}"):
        raise unsupported(location.name, "compressed waveforms", "Choose another series")


def units_of(location: Location) -> str | None:
    is_list = location.path.endswith(f"/{ENTRIES}")
    return text_attribute(location.group, "units") if is_list else None
