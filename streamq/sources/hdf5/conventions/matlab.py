"""MATLAB v7.3, which stores its arrays with their axes reversed."""

import h5py

from streamq.sources.hdf5.access import attribute, text_attribute


def holds_no_numbers(dataset: h5py.Dataset) -> bool:
    is_characters = text_attribute(dataset, "MATLAB_class") == "char"
    return is_characters or attribute(dataset, "MATLAB_empty") is not None


def time_axis(dataset: h5py.Dataset) -> int | None:
    """The axis that a series runs along: MATLAB's first long one, which is our last."""
    if text_attribute(dataset, "MATLAB_class") is None:
        return None
    return max((axis for axis, extent in enumerate(dataset.shape) if extent != 1), default=None)
