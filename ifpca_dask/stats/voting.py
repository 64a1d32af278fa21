"""From many clusterings of the same samples to one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..result import Ensemble
from . import graph
from .agreement import adjusted_rand
from .clustering import by_size, kmeans, nearest
from .views import View

_DIMENSIONS = 40  # of the votes, for the search; the last steps use them all


class Poll(NamedTuple):
    members: np.ndarray  # the views whose graphs split most clearly
    votes: np.ndarray  # samples x members
    labels: np.ndarray
    centres: np.ndarray  # clusters x (members x k): the share of the cluster with that vote
    gap: float  # the members' mean gap between the k-th eigenvalue and the next
    agreement: np.ndarray  # each member's ARI with the labels


def neighbour_count(n: int, k: int) -> int:
    return min(max(n // (2 * k), 5), 15)


def side_by_side(votes: np.ndarray, k: int) -> np.ndarray:
    return np.eye(k)[votes].reshape(len(votes), -1)


def poll(views: Sequence[View], k: int, seed: int, each: Callable = map) -> Poll:
    """Cluster each view's graph, keep the clearer half, and run k-means on their votes."""

    def spectrum(view: View) -> graph.Spectrum:
        count = 1 + neighbour_count(len(view.points), k)  # each sample finds itself too
        return graph.graph_spectrum(graph.neighbours(view.points, view.points, count), k + 1)

    spectra = list(each(spectrum, views))
    gaps = np.array([found.values[k - 1] - found.values[k] for found in spectra])
    members = np.sort(np.argsort(-gaps.round(6), kind="stable")[: len(views) // 2])
    ballots = each(lambda member: graph.spectral_labels(spectra[member], k, seed), members)
    votes = np.column_stack(list(ballots))

    marks = side_by_side(votes, k)
    centred = marks - marks.mean(axis=0)
    points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_DIMENSIONS:]
    labels = by_size(nearest(points, kmeans(points, k, seed)))[0]
    centres = np.array([marks[labels == c].mean(axis=0) for c in range(labels.max() + 1)])
    labels = nearest(marks, centres)
    agreement = np.array([adjusted_rand(labels, ballot) for ballot in votes.T])
    return Poll(members, votes, labels, centres, float(gaps[members].mean()), agreement)


def member_votes(ensemble: Ensemble, member: int, scores: np.ndarray) -> np.ndarray:
    """A sample votes as most of its neighbours do; one that was fitted votes as it did then."""
    points, fitted = graph.unit_rows(scores), ensemble.points[member]
    near = graph.neighbours(points, fitted, neighbour_count(len(fitted), ensemble.k))
    theirs = ensemble.votes[near, member]
    counts = np.column_stack([(theirs == vote).sum(axis=1) for vote in range(ensemble.k)])
    same = np.abs(points - fitted[near[:, 0]]).max(axis=1) < 1e-3
    counts[np.arange(len(counts)), theirs[:, 0]] += same * len(fitted)
    return np.argmax(2 * counts + np.eye(ensemble.k, dtype=int)[theirs[:, 0]], axis=1)


def tally(votes: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's cluster, and the share of that cluster that a member puts it with, on average."""
    members = votes.shape[1]
    shares = centres.reshape(len(centres), members, -1)
    overlaps = sum(shares[:, member].T[votes[:, member]] for member in range(members))
    labels = np.argmin((centres**2).sum(axis=1) - 2 * overlaps, axis=1)
    return labels, np.take_along_axis(np.asarray(overlaps), labels[:, None], 1)[:, 0] / members
