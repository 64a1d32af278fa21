"""What the markers and the figures need from W, so that they never need the data again."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..result import Description, Screening
from ..stats import markers
from ..stats.panel import Panel
from .selected import Selected

_SHOWN_SAMPLES = 1000
_SHOWN_GENES = 40


def _cluster_sums(labels: np.ndarray, panel: Panel, _: np.ndarray) -> np.ndarray:
    return np.hstack(panel.group_sums(labels))


def describe(
    w: Selected, screening: Screening, selected: np.ndarray, labels: np.ndarray, points: np.ndarray
) -> Description:
    """`points` are the samples as they were clustered."""
    sums, counts = np.hsplit(w.by_gene("compare-clusters", partial(_cluster_sums, labels)), 2)
    inside, outside, effect = markers.contrasts(sums, counts)
    mean, sd = screening.mean[selected, None], screening.sd[selected, None]
    means = mean + sd * np.array([inside, outside])
    means[np.abs(means) < 1e-12 * sd] = 0.0  # a gene that is absent from a cluster
    samples = markers.spread_sample(labels, _SHOWN_SAMPLES)
    genes = markers.leaders(effect, _SHOWN_GENES)
    return Description(
        mean_inside=means[0],
        mean_outside=means[1],
        effect=effect,
        samples=samples,
        silhouettes=markers.silhouettes(points[samples], labels[samples]),
        genes=genes,
        values=w.excerpt(samples, genes).astype(np.float32),
    )
