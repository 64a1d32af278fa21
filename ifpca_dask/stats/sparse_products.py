"""Products of a CSC matrix and a dense one, a band of rows at a time.

SciPy goes down whole columns, and with many samples misses the cache at every value. Rows must
ascend within each column.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .jit import frozen, helper, kernel

LANES = 8  # dense columns go so many at a time, in registers
_BAND_BYTES = 400_000  # of the dense array that has a row for each sample


@helper
def _scatter(data: np.ndarray, rows: np.ndarray, gene: np.ndarray, out: np.ndarray, k: int) -> None:
    weights = gene[0], gene[1], gene[2], gene[3], gene[4], gene[5], gene[6], gene[7]
    for i in range(data.size):
        value, row = data[i], np.uint64(rows[i])
        for lane in range(LANES):
            out[row, np.uint64(k + lane)] += value * weights[lane]


@helper
def _collect(data: np.ndarray, rows: np.ndarray, gene: np.ndarray, x: np.ndarray, k: int) -> None:
    a, b, c, d, e, f, g, h = gene[0], gene[1], gene[2], gene[3], gene[4], gene[5], gene[6], gene[7]
    for i in range(data.size):
        value, row = data[i], x[np.uint64(rows[i]), k:]
        a, b, c, d = a + value * row[0], b + value * row[1], c + value * row[2], d + value * row[3]
        e, f, g, h = e + value * row[4], f + value * row[5], g + value * row[6], h + value * row[7]
    gene[0], gene[1], gene[2], gene[3], gene[4], gene[5], gene[6], gene[7] = a, b, c, d, e, f, g, h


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
            first = at
            while at < end and rows[at] < stop:
                at += np.uint64(1)
            cursors[gene] = at
            for k in range(0, width, LANES):
                if into_samples:
                    _scatter(data[first:at], rows[first:at], by_gene[gene, k:], by_sample, k)
                else:
                    _collect(data[first:at], rows[first:at], by_gene[gene, k:], by_sample, k)


def _product(values: sparse.csc_array, dense: np.ndarray, into_samples: bool) -> np.ndarray:
    width = dense.shape[1]
    if width % LANES:
        dense = np.pad(dense, ((0, 0), (0, -width % LANES)))
    dense = np.require(dense, np.float64, ["C", "W"])
    out = np.zeros((values.shape[not into_samples], dense.shape[1]))
    parts = frozen(values.data), frozen(values.indices), values.indptr.astype(np.int64)
    _accumulate(*parts, *((out, dense) if into_samples else (dense, out)), into_samples)
    return out[:, :width]


def times(values: sparse.csc_array, right: np.ndarray) -> np.ndarray:
    return _product(values, right, True)


def transposed_times(values: sparse.csc_array, left: np.ndarray) -> np.ndarray:
    return _product(values, left, False)
