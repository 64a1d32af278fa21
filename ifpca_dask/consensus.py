"""method="consensus": many views of one screening, each clustered, and a vote among them."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .compute.runtime import Runtime
from .compute.selected import Selected
from .result import Ensemble
from .stats import views, voting
from .stats.clustering import by_size

Times = Callable[[np.ndarray], np.ndarray]  # the selected genes, standardised, times a matrix


def fitted_samples(n: int, seed: int, most: int = views.MOST_SAMPLES) -> np.ndarray:
    return np.sort(np.random.default_rng(seed).choice(n, min(n, most), replace=False))


def genes_of(families: list[views.Family], p: int) -> np.ndarray:
    """A mask of the genes that some view uses."""
    return np.isin(np.arange(p), np.concatenate([family.genes for family in families]))


def look(
    w: Selected, genes: np.ndarray, families: list[views.Family], k: int, seed: int
) -> list[views.View]:
    """All the views, from one read of the `genes` that `w` holds."""
    values = w.sample_rows(fitted_samples(w.shape[0], seed))

    def through(family: views.Family) -> list[views.View]:
        places = np.searchsorted(genes, family.genes)
        return list(views.views(family, values, places, max(views.COMPONENTS, k)))

    found = []
    with (
        w.runtime.progress.bar("Building the views", len(families)) as advance,
        ThreadPoolExecutor(min(w.runtime.threads, views.AT_ONCE)) as pool,
    ):
        for nested in pool.map(through, families):
            found += nested
            advance()
    return found


def polls(seen: list[views.View], ks: list[int], seed: int, runtime: Runtime) -> list[voting.Poll]:
    with ThreadPoolExecutor(min(runtime.threads, 2 * views.AT_ONCE)) as pool:
        return voting.polls(seen, ks, seed, pool.map)


def all_votes(ensemble: Ensemble, times: Times, n: int, runtime: Runtime) -> np.ndarray:
    """Samples x members. As many members as fit share each pass over the genes."""
    members, _, width = ensemble.loadings.shape
    together = max(1, runtime.widest_product(n) // width)
    votes: list[np.ndarray] = []
    with ThreadPoolExecutor(min(runtime.threads, views.AT_ONCE)) as pool:
        for group in np.array_split(np.arange(members), -(-members // together)):
            scores = times(np.hstack(list(ensemble.loadings[group])).astype(np.float64))
            each = [ensemble] * group.size, group, np.hsplit(scores, group.size)
            votes += pool.map(voting.member_votes, *each)
            del scores, each
    return np.column_stack(votes)


def cluster(
    w: Selected, genes: np.ndarray, families: list[views.Family], k: int, seed: int
) -> tuple[np.ndarray, np.ndarray, Ensemble, np.ndarray]:
    """Labels, centres, the ensemble, and the places of the genes that show the outcome best."""
    n, runtime = w.shape[0], w.runtime
    seen = look(w, genes, families, k, seed)
    with runtime.progress.bar("Clustering the views", None):
        (found,) = polls(seen, [k], seed, runtime)
    members = [seen[member] for member in found.members]
    loadings = np.zeros((len(members), genes.size, members[0].loadings.shape[1]), np.float32)
    for own, view in zip(loadings, members, strict=True):
        own[np.searchsorted(genes, view.genes)] = view.loadings
    points = np.array([view.points for view in members])
    samples = fitted_samples(n, seed)
    ensemble = Ensemble(k, samples, loadings, points, found.votes, confidence=np.empty(0))

    votes = found.votes
    if samples.size < n:
        with runtime.progress.bar("Placing the other samples", None):
            votes = all_votes(ensemble, w.times, n, runtime)
    labels, ensemble.confidence = voting.tally(votes, found.centres)
    labels, old = by_size(labels)

    def separation(view: views.View) -> float:
        leading = view.points[:, : max(k - 1, 2)]
        means = [leading[found.labels == c].mean(axis=0) for c in np.unique(found.labels)]
        spread = np.array(means)[np.unique(found.labels, return_inverse=True)[1]].var(axis=0).sum()
        return round(float(spread / max(leading.var(axis=0).sum(), 1e-30)), 4)

    best = max((view for view in seen if view.standardised), key=separation)
    return labels, found.centres[old], ensemble, np.searchsorted(genes, best.genes)
