"""W, the selected genes, as panels that tasks work on wherever they are."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..io.matrix import Reader, then
from ..stats.panel import Panel
from .runtime import Runtime

Panels = Iterable[tuple[np.ndarray, Panel]]  # each with its genes' places among the selected
Step = Callable[[Panel, np.ndarray], Any]  # takes a panel and those places


@dataclass
class Selected:
    """W, as parts that tasks work on. Results over genes are in the genes' input order."""

    shape: tuple[int, int]
    parts: list[Reader]  # each gives Panels
    runtime: Runtime
    in_memory: bool

    def _results(self, name: str, work: Callable[[Panels], Any]) -> Iterator[Any]:
        return self.runtime.in_order(
            name, [(work, part) for part in self.parts], here=self.in_memory
        )

    def total(self, name: str, step: Step) -> np.ndarray:
        """The sum of `step` over the panels, always added up in the same order."""
        return _sum(self._results(name, partial(_total, step)))

    def by_gene(self, name: str, step: Step) -> np.ndarray:
        """The rows that `step` gives for each panel's genes, put together."""
        out = None
        for results in self._results(name, partial(_each, step)):
            for places, rows in results:
                if out is None:
                    out = np.empty((self.shape[1], *rows.shape[1:]), rows.dtype)
                out[places] = rows
        assert out is not None
        return out

    def only(self, places: np.ndarray) -> Selected:
        """W with every other gene set to zero."""
        parts = [then(part, partial(_only, places)) for part in self.parts]
        return replace(self, parts=parts)

    def times(self, right: np.ndarray) -> np.ndarray:
        return self.total("project-samples", partial(_times, right))

    def gaps(self) -> np.ndarray:
        """Each sample's share of missing values."""
        return self.total("count-gaps", _gaps) / self.shape[1]

    def dense(self) -> np.ndarray:
        return self.by_gene("read-rows", partial(_rows, slice(None), np.float64)).T

    def sample_rows(self, rows: np.ndarray) -> np.ndarray:
        """Genes x some samples, in single precision."""
        return self.by_gene("read-rows", partial(_rows, rows, np.float32))

    def excerpt(self, rows: np.ndarray, genes: np.ndarray) -> np.ndarray:
        """Some rows of a few columns of W."""
        columns: dict[int, np.ndarray] = {}
        for results in self._results("read-rows", partial(_each, partial(_excerpt, rows, genes))):
            for places, values in results:
                columns.update(zip(places[np.isin(places, genes)].tolist(), values.T, strict=True))
        return np.column_stack([columns[gene] for gene in genes.tolist()])


def _excerpt(rows: np.ndarray, genes: np.ndarray, panel: Panel, places: np.ndarray) -> np.ndarray:
    return panel.dense(rows, np.flatnonzero(np.isin(places, genes)))


def _rows(rows: np.ndarray | slice, dtype: type, panel: Panel, _: np.ndarray) -> np.ndarray:
    return panel.dense(rows).T.astype(dtype, copy=False)


def _gaps(panel: Panel, _: np.ndarray) -> np.ndarray:
    return panel.gaps()


def _times(right: np.ndarray, panel: Panel, places: np.ndarray) -> np.ndarray:
    return panel.combine(right[places])


def _only(wanted: np.ndarray, panels: Panels) -> Panels:
    return ((places, panel.masked(np.isin(places, wanted))) for places, panel in panels)


def _sum(terms: Iterator[np.ndarray]) -> np.ndarray:
    total = next(terms)
    for term in terms:
        total += term
    return total


def _total(step: Step, panels: Panels) -> np.ndarray:
    return _sum(step(panel, places) for places, panel in panels)


def _each(step: Step, panels: Panels) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(places, step(panel, places)) for places, panel in panels]
