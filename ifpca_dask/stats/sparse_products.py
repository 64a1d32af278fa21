"""Products of a CSC matrix and a dense one, a band of rows at a time.

SciPy goes down whole columns, and with many samples misses the cache at every value. Rows must
ascend within each column.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .jit import frozen, kernel

_BAND_BYTES = 400_000  # of the dense array that has a row for each sample


@kernel
def _accumulate(
    data: np.ndarray,
    rows: np.ndarray,
    indptr: np.ndarray,
    by_sample: np.ndarray,
    by_gene: np.ndarray,
    into_samples: bool,
) -> None:
    n, width = by_sample.shape
    band = max(256, _BAND_BYTES // (8 * width))
    cursors = indptr[:-1].copy()
    for stop in range(band, n + band, band):
        for gene in range(len(by_gene)):
            at, end = np.uint64(cursors[gene]), np.uint64(indptr[gene + 1])
            while at < end and rows[at] < stop:
                value, row = data[at], np.uint64(rows[at])
                if into_samples:
                    for k in range(np.uint64(width)):
                        by_sample[row, k] += value * by_gene[gene, k]
                else:
                    for k in range(np.uint64(width)):
                        by_gene[gene, k] += value * by_sample[row, k]
                at += np.uint64(1)
            cursors[gene] = at


def _run(values: sparse.csc_array, by_sample: np.ndarray, by_gene: np.ndarray, into: bool) -> None:
    dense = (np.require(array, np.float64, "CW") for array in (by_sample, by_gene))
    indptr = values.indptr.astype(np.int64)
    _accumulate(frozen(values.data), frozen(values.indices), indptr, *dense, into)


def times(values: sparse.csc_array, right: np.ndarray) -> np.ndarray:
    out = np.zeros((values.shape[0], right.shape[1]))
    _run(values, out, right, True)
    return out


def transposed_times(values: sparse.csc_array, left: np.ndarray) -> np.ndarray:
    out = np.zeros((values.shape[1], left.shape[1]))
    _run(values, left, out, False)
    return out
