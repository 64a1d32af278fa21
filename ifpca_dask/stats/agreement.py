"""How far two groupings of the same samples agree."""

from __future__ import annotations

import numpy as np


def cross_table(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Counts of samples, with a row for each sorted value of `first` and a column of `second`."""
    rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (first, second))
    table = np.zeros((rows.max() + 1, columns.max() + 1), np.int64)
    np.add.at(table, (rows, columns), 1)
    return table


def error_count(truth: np.ndarray, labels: np.ndarray) -> int:
    """The Hamming distance under the best matching of labels."""
    from scipy.optimize import linear_sum_assignment

    table = cross_table(truth, labels)
    return int(table.sum() - table[linear_sum_assignment(table, maximize=True)].sum())


def agreement(truth: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Errors and adjusted Rand index, over the samples whose true label is not ""."""
    from sklearn.metrics import adjusted_rand_score

    known = truth != ""
    truth, labels = truth[known].astype(str), labels[known]
    ari = float(adjusted_rand_score(truth, labels))
    return {"n_samples": labels.size, "errors": error_count(truth, labels), "ari": ari}
