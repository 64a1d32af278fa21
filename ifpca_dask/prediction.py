"""Placing new samples with a fitted result."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .compute import project
from .compute.genes import GeneBlocks
from .compute.intake import take_in
from .compute.runtime import Runtime
from .compute.screen import LOGGED_TWICE
from .compute.sizing import check_budget
from .consensus import all_votes
from .errors import InputError, NoSuchLayerError, some
from .io.matrix import Matrix, is_numbered
from .io.names import name_key
from .io.reading import ReadOptions
from .io.views import with_genes
from .result import Result
from .stats.clustering import nearest
from .stats.normalize import looks_logged
from .stats.voting import tally

_MOST_ABSENT = 0.2  # of the selected genes
_FAR = 3  # SDs; further than the samples of any but a rare class lie


class Placement(NamedTuple):
    samples: np.ndarray
    labels: np.ndarray
    embedding: np.ndarray
    confidence: np.ndarray | None


def _positions(trained: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where each training gene is among the new ones, or -1. Duplicates pair up in order."""
    if is_numbered(trained) or is_numbered(new):
        if new.size == trained.size and is_numbered(trained) != is_numbered(new):
            return np.arange(new.size)
        if set(new) != set(trained) and (is_numbered(new) or not set(new) <= set(trained)):
            raise InputError(
                f"X has {new.size} features, but IFPCA is expecting {trained.size} features as "
                "input. Without names on both sides, genes go by position: give the same genes in "
                "the same order, and check the orientation (--genes-in)."
            )
    places = defaultdict(list)
    for place, name in reversed(list(enumerate(new))):
        places[name_key(name)].append(place)
    return np.array([(places[name_key(name)] or [-1]).pop() for name in trained])


def _check(result: Result, matrix: Matrix, at: np.ndarray, warn: Callable[[str], None]) -> None:
    selected = result.selection.selected
    absent, kept = result.genes[selected & (at < 0)], selected.sum()
    lack = f"{absent.size:,} of the model's {kept:,} selected genes ({some(absent)}) are absent"
    if absent.size > _MOST_ABSENT * kept:
        raise InputError(
            f"{lack} from {matrix.description}, whose genes are {some(matrix.genes)} Check that "
            "both use the same kind of names (--id-column), and the orientation (--genes-in)."
        )
    if absent.size:
        warn(f"{lack}, and count as being at their training mean.")
    if result.options.normalize == "counts" and (at < 0).mean() > 0.01:
        warn(f"{(at < 0).sum():,} training genes are absent, so the samples' depths are too low.")
    if not np.array_equal(matrix.genes, result.genes):
        counts = Counter(matrix.genes.tolist())
        if repeated := [name for name in result.genes[selected] if counts[name] > 1]:
            warn(f"Selected genes that share a name ({some(repeated)}) were matched in order.")


def warn_of_gaps(samples: np.ndarray, shares: np.ndarray, warn: Callable[[str], None]) -> None:
    """`shares` are those of the selected genes that each sample has no value for."""
    if (patchy := samples[shares > _MOST_ABSENT]).size:
        warn(
            f"Over {_MOST_ABSENT:.0%} of the selected genes are missing in {patchy.size:,} of the "
            f"samples ({some(patchy)}). Gaps count as the gene's mean, so those labels are "
            "doubtful."
        )


def _check_values(
    result: Result, matrix: Matrix, found: project.Product, warn: Callable[[str], None]
) -> None:
    warn_of_gaps(matrix.samples, found.gaps, warn)
    if (distance := np.sqrt(np.median(found.squares).clip(0))) > _FAR:
        warn(
            f"The new values typically lie {distance:,.1f} SDs from the training means. Check "
            "that they are on the training scale: the same units, logs and layer."
        )
    if (
        result.options.normalize
        and looks_logged(found.signs)
        and LOGGED_TWICE not in result.warnings
    ):
        warn(
            "The new values look like logs, and the model takes logs itself (--normalize "
            f"{result.options.normalize}). Give them as the training values were given."
        )


def _take_in(result: Result, data: Any, runtime: Runtime, reading: ReadOptions) -> Matrix:
    """The layer of the training, unless another is named or the input has none of that name."""
    if (layer := result.run.get("layer")) and reading.layer is None:
        try:
            return take_in(data, runtime, replace(reading, layer=layer), fewest_samples=1)
        except NoSuchLayerError:
            runtime.progress.say(f"There is no layer {layer!r}, so the main matrix is read.")
    return take_in(data, runtime, reading, fewest_samples=1)


def place(result: Result, new: Any, runtime: Runtime, reading: ReadOptions) -> Placement:
    matrix = _take_in(result, new, runtime, reading)
    screening, options = result.screening, result.options
    at = _positions(result.genes, matrix.genes)
    _check(result, matrix, at, runtime.progress.warn)
    shared = np.sort(at[at >= 0])
    if shared.size < matrix.shape[1]:  # a depth is the sum over the genes that training saw
        matrix = with_genes(matrix, shared)
    check_budget(matrix, runtime)
    data = GeneBlocks(matrix, runtime, options.normalize, screening.depth)

    selected = np.flatnonzero(result.selection.selected)
    rows = np.argsort(at[selected])[(at[selected] < 0).sum() :]  # present, in the new order
    genes = selected[rows]
    w = data, np.searchsorted(shared, at[genes]), screening.mean[genes], screening.sd[genes]

    def times(right: np.ndarray) -> np.ndarray:
        return project.product(*w, right[rows])

    axes, centres = result.embedding, result.clustering.centres
    width, confidence = axes.loadings.shape[1], None
    in_w = options.method in ("kmeans", "hierarchical")
    right = np.hstack([axes.loadings, centres.T]) if in_w else axes.loadings
    found = project.checked_product(*w, right[rows])
    _check_values(result, matrix, found, runtime.progress.warn)
    products = found.values
    points = products[:, :width].clip(-(axes.clip or np.inf), axes.clip or np.inf)
    if result.ensemble:
        votes = all_votes(result.ensemble, times, len(points), runtime)
        labels, confidence = tally(votes, centres)
    elif in_w:
        labels = np.argmin((centres**2).sum(axis=1) - 2 * products[:, width:], axis=1)
    else:
        labels = nearest(points, centres)
    return Placement(matrix.samples, labels, points, confidence)
