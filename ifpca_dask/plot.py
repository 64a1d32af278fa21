"""The report's figures. Each takes a fitted IFPCA and optional axes, and returns the axes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from .report import (
    batch_figures,
    consensus_figures,
    gene_figures,
    groups,
    map_figure,
    sample_figures,
)
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .estimator import IFPCA

__all__ = [
    "batches",
    "choice_of_k",
    "confidence",
    "consensus",
    "embedding",
    "embedding_by_batch",
    "heatmap",
    "higher_criticism",
    "sample_map",
    "scores",
    "silhouettes",
    "singular_values",
    "splitting",
]


class _Plot(Protocol):
    def __call__(self, model: IFPCA, ax: Axes | None = None) -> Axes: ...


_SECTIONS = """

Parameters
----------
model : IFPCA
    A fitted or loaded model.
ax : matplotlib.axes.Axes, optional
    Where to draw. By default, in a new figure.

Returns
-------
matplotlib.axes.Axes
"""


def _result(model: IFPCA) -> Result:
    if not hasattr(model, "_fitted"):
        raise TypeError(
            f"These figures take a fitted IFPCA, not {type(model).__name__}. For an AnnData, "
            "give IFPCA(...).fit(adata), or use scanpy's plots after tl.ifpca."
        )
    return model._fitted()


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _public(draw: Callable[[Result, Axes], Axes], size: tuple[float, float] = (6.4, 4)) -> _Plot:
    def plot(model: IFPCA, ax: Axes | None = None) -> Axes:
        return draw(_result(model), _axes(ax, size))

    plot.__name__ = plot.__qualname__ = draw.__name__
    plot.__doc__ = f"{draw.__doc__}{_SECTIONS}"
    return plot


def sample_map(model: IFPCA, ax: Axes | None = None, *, color: str | None = None) -> Axes:
    """A t-SNE map of the samples, from the coordinates in which they were clustered.

    Neighbours on the map are alike, but distances on it mean little. It shows at most about 2,500
    samples, with some from every cluster. The first call for a model computes it, from the model's
    `random_state`, and later calls reuse it. An embedding of one or two columns that was itself
    clustered is drawn as it is, for up to about 10,000 samples.

    Parameters
    ----------
    model : IFPCA
        A fitted or loaded model.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    color : str, optional
        What to colour by: a key of `model.cross_tables_`, ``"truth"`` or ``"batch"``.
        By default, the clusters.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the model was not fitted with what `color` names.
    """
    result = _result(model)
    coloured = groups.by_name(result, color)
    return map_figure.sample_map(result, _axes(ax, (8.5, 6)), coloured)


scores = _public(gene_figures.scores)
higher_criticism = _public(gene_figures.higher_criticism)
embedding = _public(sample_figures.embedding, (6.4, 4.6))
singular_values = _public(sample_figures.singular_values)
batches = _public(batch_figures.batches, (8, 4))
embedding_by_batch = _public(batch_figures.embedding_by_batch)
heatmap = _public(sample_figures.heatmap, (8.5, 9))
silhouettes = _public(sample_figures.silhouettes, (8, 4))
consensus = _public(consensus_figures.consensus, (8, 6.6))
confidence = _public(consensus_figures.confidence, (8, 4))
splitting = _public(consensus_figures.splitting, (6.4, 5))
choice_of_k = _public(consensus_figures.choice_of_k)
