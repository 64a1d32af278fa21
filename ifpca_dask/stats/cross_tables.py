"""The clusters against something else that is known about the samples."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from .agreement import adjusted_rand, cross_table

_MOST_VALUES = 24


def _grouped(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Codes and their names. Many numbers become quartiles; rare words become "other"."""
    names, codes, counts = np.unique(values.astype(str), return_inverse=True, return_counts=True)
    try:
        numbers = names.astype(float)
    except ValueError:
        numbers = None
    if names.size <= _MOST_VALUES:
        order = np.arange(names.size) if numbers is None else np.argsort(numbers)
        return np.argsort(order)[codes], names[order]
    if numbers is not None and np.isfinite(numbers).all():
        cuts = np.unique(np.quantile(numbers[codes], [0, 0.25, 0.5, 0.75, 1]))
        ranges = [f"{a:.4g} to {b:.4g}" for a, b in pairwise(cuts)]
        return np.searchsorted(cuts[1:-1], numbers[codes]), np.array(ranges)
    order = np.argsort(-counts, kind="stable")
    rest = f"({names.size - _MOST_VALUES + 1:,} others)"
    common = [*names[order[: _MOST_VALUES - 1]], rest]
    return np.minimum(np.argsort(order), _MOST_VALUES - 1)[codes], np.array(common)


def against_clusters(name: str, values: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """Plain JSON: counts with a row for each value. Samples whose value is "" are left out."""
    known = values != ""
    codes, names = _grouped(values[known])
    counts = np.zeros((names.size, labels.max() + 1), int)
    counts[np.ix_(np.unique(codes), np.unique(labels[known]))] = cross_table(codes, labels[known])
    ari = adjusted_rand(codes, labels[known])
    return {"name": name, "values": names.tolist(), "counts": counts.tolist(), "ari": ari}
