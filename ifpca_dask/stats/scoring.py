"""Step 1 for a block of raw values, under either null and with or without batches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .batches import Batches
from .blocks import Block, Runs
from .kernels import ks_kernel, poisson_kernel
from .kernels.jit import frozen
from .ks import GeneStats, score_block
from .normalize import Normalizer
from .poisson import PoissonNull

_RUNS_AT_ONCE = 1 << 16
_UNSCORED = 2.0  # a share of samples that no gene is detected in
_CONSTANT = 1e-9  # of a gene's SD: what rounding leaves within batches that hold one value each


@dataclass(frozen=True)
class Scorer:
    normalizer: Normalizer
    min_detected: float
    batches: Batches | None = None
    groups: Batches | None = None  # what the scores are taken within
    poisson: PoissonNull | None = None
    depths: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        normalizer: Normalizer,
        min_detected: float,
        batches: Batches | None,
        depths: np.ndarray | None,
    ) -> Scorer:
        """With `depths`, the null is Poisson."""
        groups = batches.groups() if batches else None
        if depths is None:
            return cls(normalizer, min_detected, batches, groups)
        groups = groups or Batches.of(np.zeros(depths.size, np.int32))
        null = PoissonNull.of(depths, groups.codes)
        return cls(normalizer, min_detected, batches, groups, null, depths)

    @property
    def copies(self) -> bool:
        """Whether it makes temporary copies, so that it should be given small blocks."""
        return bool(self.normalizer.kind or self.groups)

    def __call__(self, block: Block) -> np.ndarray:
        """A row for each gene, with GeneStats' columns."""
        normalized = self.normalizer(block)
        if self.groups is None:
            return score_block(normalized, self.min_detected)
        table = score_block(normalized, _UNSCORED)
        stats = GeneStats(*table.T)
        if stats.infinite.any():  # the caller refuses it
            return table
        runs = Runs.of(block if self.poisson else normalized)
        if self.depths is not None and stats.missing.any():
            runs = _marked(runs, self.depths)
        stats.ks[:] = self._scores(runs, self.groups)
        if self.batches:
            sd, stats.between[:] = self.batches.spread(normalized)
            stats.sd[:] = np.where((sd > _CONSTANT * stats.sd) & (stats.sd > 0), sd, 0)
        return table

    def _scores(self, runs: Runs, groups: Batches) -> np.ndarray:
        """The sum of the groups' scores, each times the root of its share of the samples."""
        count, weights = groups.sizes.size, np.sqrt(groups.sizes / groups.codes.size)
        step, scores = max(1, _RUNS_AT_ONCE // count), []
        for gene in range(0, runs.offsets.size - 1, step):
            some = runs._replace(offsets=runs.offsets[gene : gene + step + 1])
            values, _, offsets = groups.split(some)
            if self.poisson:
                own = poisson_kernel.score_runs(values, offsets, *map(frozen, self.poisson))
            else:
                table = ks_kernel.score_runs(values, offsets, groups.sizes.copy(), 0.0)
                own = np.nan_to_num(table[:, ks_kernel.KS])  # constant in a group: no evidence
            scores.append((own.reshape(-1, count) * weights).sum(axis=1))
        return np.concatenate(scores)


def _marked(runs: Runs, depths: np.ndarray) -> Runs:
    """With the missing values as the Poisson kernel takes them."""
    values, at = runs.values.astype(np.float64), np.flatnonzero(np.isnan(runs.values))
    values[at] = -1 - depths[runs.rows[at] if runs.rows.size else at % depths.size]
    return runs._replace(values=frozen(values))
