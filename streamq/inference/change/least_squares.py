"""Least squares for the model of change, under AR(1) noise, and what any one edit would gain."""

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.inference.change.model import Blocks, Model, Term, design
from streamq.inference.kernels import loops


class LeastSquares:
    """The fit of some terms to blocks whose noise has this correlation between neighbours."""

    def __init__(self, blocks: Blocks, terms: list[Term], correlation: float = 0.0) -> None:
        self.blocks, self.terms, self.correlation = blocks, terms, correlation
        rows = np.concatenate([design(blocks.times, terms), blocks.fixed_rows])
        self._fit = fit = loops.least_squares(rows, blocks.weights, correlation)
        self.whitened, self.target = fit.whitened[:-1], fit.whitened[-1]
        self.covariance, self.coefficients, self.innovations = fit[1:4]
        self.square_sum, self.lag_sum = fit.square_sum, fit.lag_sum

    @cached_property
    def model(self) -> Model:
        coefficients = self.coefficients.tolist()
        sizes = dict(sorted(zip(self.terms, coefficients, strict=False)))
        return Model(self.blocks, coefficients[-1], sizes, self.coefficients[len(self.terms) : -1])

    @property
    def noise(self) -> float:
        """The variance of the innovations."""
        return self.square_sum / max(self.blocks.size - len(self.whitened), 1)

    @cached_property
    def losses(self) -> Array:
        """How much the sum of squares would rise without each term."""
        return (self.coefficients**2 / self.covariance.diagonal())[: len(self.terms)]

    @cached_property
    def gains(self) -> Array:
        """How much the sum of squares would fall with one more term, at any cut.

        Its shape is (terms + 1, 2, blocks − 1). The first index is the term that is taken out to
        make room, or last for none. Then come the kind, step or bend, and the cut, from 1.
        """
        blocks, count = self.blocks, len(self.terms)
        return loops.edit_gains(self._fit, blocks.times, blocks.weights, self.correlation, count)

    def without(self, index: int) -> list[Term]:
        """The terms but one."""
        return self.terms[:index] + self.terms[index + 1 :]
