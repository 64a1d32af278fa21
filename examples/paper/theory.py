"""The null's tail against Theorem 2.3, and the phase transition of Section 2.4."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from common import COLOURS, arguments, errors, figure, show, tasks
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ifpca_dask import IFPCA, ks_scores
from ifpca_dask.simulate import simulate

A0 = math.sqrt((math.pi - 2) / (4 * math.pi))
SCORES = np.arange(0.8, 1.45, 0.1).round(1)
SUCCESS = 0.1  # a mean error rate of at most this


def tail_counts(n: int, genes: int, seed: int) -> np.ndarray:
    X = np.random.default_rng([n, seed]).standard_normal((genes, n), np.float32).T
    return (ks_scores(X)[:, None] >= SCORES).sum(axis=0)


def tail(run: Any, args: Any) -> None:
    """The theorem puts the tail between 1 and 2 times this bound, for large n and scores."""
    bound = np.exp(-(SCORES**2) / (2 * A0**2)) / (math.sqrt(2) * A0)
    genes, batches, table = 10_000, 1 if args.quick else 100, {}
    with figure(args.out / "null-tail.png", 1, 6) as ax:
        for n, colour in zip((50, 400, 3000), COLOURS[1:], strict=False):
            counts = np.sum(run(tail_counts, [(n, genes, seed) for seed in range(batches)]), axis=0)
            table[n], error = np.array([counts, np.sqrt(counts)]) / (genes * batches * bound)
            ax.errorbar(SCORES, table[n], error, fmt="o-", color=colour, label=f"n = {n:,}")
        ax.axhspan(1, 2, color="#EEEEEE", label="Theorem 2.3")
        ax.set(xlabel="KS score", ylabel="simulated tail / the theorem's lower bound", ylim=0)
        ax.legend(frameon=False, loc="lower left", ncols=2)
    show("Tail over the bound, by score", pd.DataFrame(table, SCORES).T.round(2).rename_axis("n"))


def error_rates(n: int, p: int, useful: int, shift: float, seed: int) -> list[float]:
    cohort = simulate(n, p, n_useful=useful, shift=shift, seed=seed)
    X = cohort.to_numpy()
    models = IFPCA(2, calibration="none"), IFPCA(2, n_features="all")
    return [errors(cohort.labels, model.fit_predict(X)) / n for model in models]


def phases(run: Any, args: Any) -> None:
    n, p, side, repeats = (60, 2000, 2, 1) if args.quick else (300, 20_000, 9, 3)
    counts = np.geomspace(2, p / 10, side).round().astype(int)
    shifts = np.geomspace(0.4, 5, side).round(2)
    grid = [(useful, shift) for shift in shifts for useful in counts for _ in range(repeats)]
    rates = run(error_rates, [(n, p, *cell, seed) for seed, cell in enumerate(grid)])
    wins = np.reshape(rates, (side, side, repeats, 2)).mean(axis=2) <= SUCCESS
    colours = {
        "neither": "#EEEEEE",
        "IF-PCA": COLOURS[0],
        "plain PCA": COLOURS[2],
        "both": COLOURS[3],
    }
    outcome = wins @ [1, 2]
    with figure(args.out / "phases.png", 1, 6.6) as ax:
        ax.pcolormesh(
            outcome, cmap=ListedColormap(list(colours.values())), vmin=0, vmax=3, ec="white"
        )
        ax.set_xticks(np.arange(side) + 0.5, map(str, counts))
        ax.set_yticks(np.arange(side) + 0.5, map(str, shifts))
        ax.set(
            xlabel=f"useful genes among {p:,} (n = {n})", ylabel="distance between classes, in SDs"
        )
        marks = [Patch(color=colour, label=name) for name, colour in colours.items()]
        ax.legend(
            handles=marks, title="succeeds", loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    cells = pd.DataFrame(np.array(list(colours))[outcome], shifts, counts).rename_axis("shift")
    show("Who succeeds, by useful genes", cells[::-1])


def main() -> None:
    args = arguments(__doc__).parse_args()
    with tasks(args) as run:
        tail(run, args)
        phases(run, args)


if __name__ == "__main__":
    main()
