"""The map of the samples, with each group's name written on it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..result import Result
from .groups import Groups
from .map_layout import layout
from .scatter import scatter
from .style import finish, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FONT = 9
_MOST_LETTERS = 18
_FEW_VALUES = 6  # up to so many, an annotation's colours are enough
_FEWEST_NAMED = 5  # points; fewer do not show where a value lies
_MOST_SEARCHED = 200  # of a group's points, for its densest place
_FEW_POINTS = 500
_AROUND = 10  # neighbours
_TURNS = np.exp(2j * np.pi * (np.arange(12) / 12 + 0.25))


def sample_map(result: Result, ax: Axes, groups: Groups) -> Axes:
    placed = layout(result)
    scatter(ax, placed.points, placed.samples, groups)
    finish(ax, *placed.axes)
    if placed.kind == "tsne":  # its units mean nothing
        ax.set(xticks=[], yticks=[])
    are_clusters = groups.codes is result.clustering.labels
    if are_clusters or groups.real > _FEW_VALUES:
        _write_names(ax, placed.points, groups.codes[placed.samples], groups, are_clusters)
    return ax


def _densest(points: np.ndarray, members: np.ndarray) -> int:
    """The member with the closest company. Unlike a mean, it is never in a gap."""
    members = members[:: -(-members.size // _MOST_SEARCHED)]
    distances = np.linalg.norm(points[members, None] - points[members], axis=2)
    nearest = np.sort(distances, axis=1)[:, : max(_AROUND, members.size // 2)]
    return int(members[nearest.sum(axis=1).argmin()])


def _write_names(
    ax: Axes, points: np.ndarray, codes: np.ndarray, groups: Groups, every: bool
) -> None:
    """Unless `every`, a group gets no name if it is mixed with others, or if there is no room."""
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi  # in printer's points
    spots, sizes = (points - low) / (high - low) * room, np.bincount(codes)
    taken = np.empty((0, 4))
    # What it costs to hide each point: its share of its group, and more if the points are few.
    costs = 1 / sizes[codes] + (0.3 if codes.size <= _FEW_POINTS else 0)
    for code in np.argsort(sizes, kind="stable"):
        if sizes[code] < (1 if every else _FEWEST_NAMED) or code >= groups.real:
            continue
        anchor = _densest(spots, np.flatnonzero(codes == code))
        around = np.argsort(np.linalg.norm(spots - spots[anchor], axis=1))
        if not every and np.mean(codes[around[: min(sizes[code], 2 * _AROUND)]] == code) < 0.5:
            continue
        name = shortened(groups.names[code], _MOST_LETTERS)
        half = np.array([0.33 * len(name) + 0.4, 0.8]) * _FONT
        place = _free_place(spots[anchor], half, taken, spots, costs, room)
        if not every and _clashes(place[None], half, taken).any():
            continue
        taken = np.vstack([taken, np.r_[place, half]])
        box = {"boxstyle": "round,pad=0.22", "fc": "#FFFFFFE6", "ec": groups.colours[code]}
        line = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
        ax.annotate(
            name,
            points[anchor],
            place / room,
            textcoords="axes fraction",
            arrowprops=None if (place == spots[anchor]).all() else line,
            bbox=box,
            size=_FONT,
            ha="center",
            va="center",
            parse_math=False,
        ).set_in_layout(False)


def _clashes(places: np.ndarray, half: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """For each place, how many other labels a label there would touch."""
    touching = np.abs(places[:, None] - taken[:, :2]) < half + taken[:, 2:] + 1
    return touching.all(axis=2).sum(axis=1)


def _free_place(
    anchor: np.ndarray,
    half: np.ndarray,
    taken: np.ndarray,
    spots: np.ndarray,
    costs: np.ndarray,
    room: np.ndarray,
) -> np.ndarray:
    """A label's centre: near its anchor, clear of other labels, and hiding little of any group.

    `half` is half its size. A row of `taken` is another label's centre and half its size.
    """
    steps = np.repeat([7, 14, 26, 42], _TURNS.size)
    turns = np.tile(np.column_stack([_TURNS.real, _TURNS.imag]), (4, 1))
    places = np.vstack([anchor, anchor + turns * (half + steps[:, None])])
    close = (np.abs(spots - anchor) < 2 * half + steps.max()).all(axis=1)
    hidden = (np.abs(places[:, None] - spots[close]) < half).all(axis=2) @ costs[close]
    outside = ((places < half) | (places > room - half)).any(axis=1)
    far = np.r_[0, 0.15 + steps / 100]
    return places[
        np.argmin(10 * _clashes(places, half, taken) + 5 * outside + np.minimum(hidden, 4) + far)
    ]
