"""A few selected genes, ready for linear algebra. W is panels side by side."""

from __future__ import annotations

import numpy as np
from scipy import sparse


class Panel:
    """Centred genes, with missing values at 0, each times its `scale`.

    A sparse panel stays sparse: its means are taken off inside each product. The panel takes
    over `values`, a float64 samples x genes block, and changes it.
    """

    def __init__(
        self,
        values: np.ndarray | sparse.csc_array,
        mean: np.ndarray,
        scale: np.ndarray,
        has_missing: bool,
    ) -> None:
        self.values, self.scale = values, scale
        self.missing: sparse.csc_array | None = None
        if isinstance(values, np.ndarray):
            values -= mean
            self.offset = np.zeros_like(mean)
            if has_missing:
                absent = np.isnan(values)
                values[absent] = 0.0
                self.missing = sparse.csc_array(absent)
        else:
            self.offset = mean
            if has_missing:
                at = np.flatnonzero(np.isnan(values.data))
                genes = np.searchsorted(values.indptr, at, side="right") - 1
                values.data[at] = mean[genes]
                marks = np.ones(at.size, bool)
                self.missing = sparse.csc_array((marks, (values.indices[at], genes)), values.shape)

    def project(self, left: np.ndarray) -> np.ndarray:
        """W' left, for a samples x b array."""
        product = self.values.T @ left - np.outer(self.offset, left.sum(axis=0))
        return product * self.scale[:, None]

    def combine(self, right: np.ndarray) -> np.ndarray:
        """W right, for a genes x b array."""
        right = right * self.scale[:, None]
        product = self.values @ right
        product -= self.offset @ right
        return product

    def dense(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Rows of W as an array."""
        values = self.values[rows]
        return (
            (values if isinstance(values, np.ndarray) else values.toarray()) - self.offset
        ) * self.scale

    def gram(self) -> np.ndarray:
        """W W', for few samples."""
        w = self.dense()
        return w @ w.T

    def gram_times(self, left: np.ndarray) -> np.ndarray:
        """W W' left."""
        return self.combine(self.project(left))
