"""Inputs that are already Python objects."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from .location import Location
from .matrix import Matrix, Reader, Source, check_array
from .sources import DaskSource, MemorySource, regular_edges
from .zarr_array import METADATA_FILES


class _NotNumbersError(InputError, TypeError):
    pass


def is_a(value: object, module: str, name: str) -> bool:
    """isinstance, without importing a library that the value cannot have come from."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def zarr_location(node: Any) -> Location | None:
    """Where a Zarr array or group is on this machine, so that tasks can open it themselves."""
    if not is_a(node.store, "zarr.storage", "LocalStore"):
        return None
    location = Location.of(node.store.root) / node.path
    return location if any((location / name).exists() for name in METADATA_FILES) else None


class _IndexedSource(Source):
    """An open Zarr array in a store that has no local path."""

    def __init__(self, array: Any) -> None:
        check_array(array.shape, array.dtype, "The Zarr array")
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.in_memory = is_a(array.store, "zarr.storage", "MemoryStore")
        self.layout = "dense, in chunks of {:,} x {:,}".format(*array.chunks)

    def edges(self, axis: int) -> np.ndarray:
        return regular_edges(self.shape[axis], self.array.chunks[axis])

    def reader(self, rows: slice, columns: slice) -> Reader:
        return partial(self.array.__getitem__, (rows, columns))


def object_source(data: Any) -> Source:
    if is_a(data, "dask.array", "Array"):
        return DaskSource(data)
    if is_a(data, "zarr", "Array"):
        return _IndexedSource(data)
    try:
        array = np.asanyarray(data)
        if array.dtype == object and array.ndim == 2:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise _NotNumbersError(
            f"The input is not a numeric 2-D array ({error}). Give samples x genes of numbers."
        ) from None
    return MemorySource(array)


def read_object(data: Any) -> Matrix:
    return Matrix(object_source(data), f"the {type(data).__name__}")
