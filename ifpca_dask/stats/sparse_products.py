"""Products of a CSC matrix and a dense one, a band of rows at a time.

SciPy goes down whole columns, and with many samples misses the cache at every value. Rows must
ascend within each column.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .jit import frozen, kernel
from .lanes import LANES, add_scaled, aligned_zeros, load, store

_BAND_BYTES = 200_000  # of the dense array that has a row for each sample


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
            first, end = np.uint64(cursors[gene]), np.uint64(indptr[gene + 1])
            for k in range(0, width, LANES):
                at, own = first, load(by_gene, gene * width + k)
                while at < end and rows[at] < stop:
                    place = rows[at] * width + k
                    theirs = load(by_sample, place)
                    if into_samples:
                        store(by_sample, place, add_scaled(theirs, data[at], own))
                    else:
                        own = add_scaled(own, data[at], theirs)
                    at += np.uint64(1)
                store(by_gene, gene * width + k, own)
                cursors[gene] = at


def _product(values: sparse.csc_array, dense: np.ndarray, into_samples: bool) -> np.ndarray:
    width = dense.shape[1]
    by_sample, by_gene = (aligned_zeros(length, width) for length in values.shape)
    given, out = (by_gene, by_sample) if into_samples else (by_sample, by_gene)
    given[:, :width] = dense
    parts = frozen(values.data), frozen(values.indices), values.indptr.astype(np.int64)
    _accumulate(*parts, by_sample, by_gene, into_samples)
    return out[:, :width]


def times(values: sparse.csc_array, right: np.ndarray) -> np.ndarray:
    return _product(values, right, True)


def transposed_times(values: sparse.csc_array, left: np.ndarray) -> np.ndarray:
    return _product(values, left, False)
