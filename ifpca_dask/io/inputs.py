"""The edge: any input becomes a Matrix here, once."""

from __future__ import annotations

import os
from typing import Any

from ..errors import InputError
from .location import Location
from .matrix import Matrix
from .objects import is_a, read_object, zarr_location
from .store import read_zarr
from .zarr_array import METADATA_FILES


def open_matrix(data: Any) -> Matrix:
    if is_a(data, "zarr", "Array") or is_a(data, "zarr", "Group"):
        location = zarr_location(data)
        return read_zarr(location, None) if location else read_object(data)
    if not isinstance(data, str | os.PathLike):
        return read_object(data)
    location = Location.of(data)
    location.must_exist()
    if not any((location / name).exists() for name in METADATA_FILES):
        raise InputError(f"{location} is not a Zarr store. Give the store's folder.")
    return read_zarr(location, None)
