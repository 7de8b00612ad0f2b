"""The rank-6 basis that gives any entry of m in O(1)."""

import numpy as np

from streamq.core.arrays import UNCHECKED, Array
from streamq.core.caching import cached_property, cached_within
from streamq.core.structs import struct
from streamq.theory.eigenfunctions import RANK, exact_factors, limit_factors

_LONGEST_EXACT = 4096  # past this, the limit of m is closer to it than rank 6 can tell
_MOST_CELLS = 4096  # their table takes 400 KiB, stays in the cache, and keeps the accuracy promised
_CACHE_BYTES = 8 << 20  # eight long trials, or every length up to 250


def centred(index: Array, n: int, out: Array | None = None) -> Array:
    """Orders or ranks, counted from 0, as positions in (−1, 1)."""
    position = np.subtract(index, (n - 1) / 2, out, dtype=np.float64)
    position *= 2 / n
    return position


@struct
class Basis:
    """Vectors c_r with m[j, k] ≈ Σ_r c_r(j)·c_r(k), for one trial of n values.

    The indices fall into cells of 2**shift, and within a cell each c_r is a line in the centred
    position. Every method sums these same lines exactly, so that how the work is divided cannot
    change the result.
    """

    n: int
    eigenvalues: Array
    intercepts: Array  # (rank, cells)
    gradients: Array
    shift: int = 0
    pad: int = 0  # puts a cell boundary at the centre, which keeps the vectors odd

    @property
    def cell_width(self) -> int:
        return 1 << self.shift

    @cached_property
    def lines(self) -> Array:
        return packed_lines(self.intercepts, self.gradients)

    def cell(self, index: Array) -> Array:
        """The cell that holds each index."""
        cell = np.add(index, self.pad, dtype=np.int64)
        cell >>= self.shift
        return cell

    def cell_starts(self, start: int, stop: int) -> Array:
        """The indices in (start, stop) that begin a cell."""
        first = start + self.cell_width - (start + self.pad) % self.cell_width
        return np.arange(first, stop, self.cell_width)

    def at(self, index: Array) -> Array:
        """The vectors at the indices, with shape (rank, *index.shape)."""
        return self._on_line(self.cell(index), index)

    def mean(self, start: Array, size: Array) -> Array:
        """The vectors averaged over each tie group, which holds `size` ranks from `start`."""
        cell = self.cell(start)
        mean = self._on_line(cell, start + (size - 1) / 2)
        wide = cell != self.cell(start + size - 1)
        start, size = start[wide], size[wide]
        mean[:, wide] = (self._sum_below(start + size) - self._sum_below(start)) / size
        return mean

    def lines_through(self, start: Array, size: Array) -> tuple[Array, Array]:
        """Lines that fit the vectors over each range: their value at `start`, and their rise."""
        rise = (self.at(start + size - 1) - self.at(start)) / np.maximum(size - 1, 1)
        return self.mean(start, size) - rise * (size - 1) / 2, rise

    def variance(self, square_sums: Array) -> float:
        """The variance of q over all orderings, from the values' Σ c_r(rank)² for each r."""
        return float(self.eigenvalues.dot(square_sums)) / (self.n - 1)

    def _on_line(self, cell: Array, index: Array) -> Array:
        vectors = self.intercepts.take(cell, axis=1, mode=UNCHECKED)
        if self.shift:
            rise = self.gradients.take(cell, axis=1, mode=UNCHECKED)
            rise *= centred(index, self.n)
            vectors += rise
        return vectors

    def _sum_below(self, stop: Array) -> Array:
        cell = self.cell(np.minimum(stop, self.n - 1))
        return self._sums_below_cells.take(cell, axis=1) + self._sum_in_cell(cell, stop)

    def _sum_in_cell(self, cell: Array, stop: Array) -> Array:
        start = np.maximum((cell << self.shift) - self.pad, 0)
        return (stop - start) * self._on_line(cell, (start + stop - 1) / 2)

    @cached_property
    def _sums_below_cells(self) -> Array:
        stops = np.append(self.cell_starts(0, self.n), self.n)
        sums = self._sum_in_cell(np.arange(stops.size), stops)
        return np.cumsum(sums, axis=1) - sums


def packed_lines(intercepts: Array, gradients: Array) -> Array:
    """The lines with shape (cells, 2, 6), as the kernel reads them.

    A short trial has fewer vectors.
    """
    lines = np.zeros((intercepts.shape[1], 2, RANK))
    lines[:, 0, : len(intercepts)], lines[:, 1, : len(gradients)] = intercepts.T, gradients.T
    return lines


@cached_within(_CACHE_BYTES, lambda basis: 5 * basis.intercepts.nbytes)  # with its lines and sums
def basis_for(n: int) -> Basis:
    """The basis for trials of n ≥ 2 values. Its cost does not grow past n = 4096."""
    if n <= _LONGEST_EXACT:
        eigenvalues, vectors = exact_factors(n)
        return Basis(n, eigenvalues, vectors, np.zeros_like(vectors))
    shift = ((n - 1) // _MOST_CELLS).bit_length()
    cells_a_side = n // 2 // (1 << shift) + 1
    knots = np.minimum(np.arange(-cells_a_side, cells_a_side + 1) * (2 << shift) / n, 1).clip(-1)
    eigenvalues, right = limit_factors(knots[cells_a_side:])
    values = np.hstack([-right[:, :0:-1], right])
    scale = 2 * n / (n - 1) ** 2
    values *= np.sqrt(scale)
    # Linear interpolation errs to one side of a curve. This shift makes its mean error zero.
    values[:, 2:-2] -= np.diff(values[:, 1:-1], 2) / 12
    gradients = np.diff(values) / np.maximum(np.diff(knots), 1 / n)
    intercepts = values[:, :-1] - gradients * knots[:-1]
    unused, pad = divmod((cells_a_side << shift) - n // 2, 1 << shift)
    lines = (np.ascontiguousarray(table[:, unused:]) for table in (intercepts, gradients))
    return Basis(n, eigenvalues * scale * n, next(lines), next(lines), shift, pad)
