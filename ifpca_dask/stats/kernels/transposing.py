"""Turning a row-major block gene-major."""

from __future__ import annotations

import numpy as np

from .jit import kernel


@kernel
def transpose(block: np.ndarray, start: int, out: np.ndarray) -> None:
    """Copy the columns of a row-major block, from `start` on, into the rows of `out`."""
    width, n = np.uint64(out.shape[0]), np.uint64(out.shape[1])
    first, eight = np.uint64(start), np.uint64(8)
    for step in range(n // eight):
        top = step * eight
        for j in range(width):
            for i in range(eight):
                out[j, top + i] = block[top + i, first + j]
    for row in range(n - n % eight, n):
        for j in range(width):
            out[j, row] = block[row, first + j]
