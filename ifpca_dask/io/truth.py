"""Known labels for the samples: a column of the input, a .cls file, or a table."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import InputError, some
from .label_tables import NoNamesError, match_labels
from .location import Location, without_credentials
from .matrix import Matrix, as_text
from .streams import open_text
from .tables import cells
from .tables.excel import is_workbook, sheet_texts


def column_labels(values: np.ndarray) -> np.ndarray:
    """As text, with "" for a gap."""
    return as_text(["" if v is None or v != v else v for v in values.tolist()])


def read_labels(name: str, matrix: Matrix, warn: Callable[[str], None]) -> np.ndarray:
    """A label for each sample, as text; "" where there is none. FILE:COLUMN picks a column."""
    labels = column_labels(matrix.obs[name]) if name in matrix.obs else _from_file(name, matrix)
    name = without_credentials(name)
    unknown = matrix.samples[labels == ""]
    if unknown.size == labels.size:
        raise InputError(f"{name!r} has no label for any sample. Name another column or file.")
    if unknown.size:
        warn(f"{name!r} has no label for {unknown.size:,} of the samples ({some(unknown)}).")
    return labels


def read_annotations(
    names: Sequence[str], matrix: Matrix, warn: Callable[[str], None]
) -> dict[str, np.ndarray]:
    """Like read_labels. One name may also list several columns, with commas between them."""
    wanted: list[str] = []
    for name in names:
        listed = name not in matrix.obs and all(part in matrix.obs for part in name.split(","))
        wanted += name.split(",") if listed else [name]
    return {without_credentials(name): read_labels(name, matrix, warn) for name in wanted}


def _from_file(name: str, matrix: Matrix) -> np.ndarray:
    path, column = name, None
    if not Location.of(name).exists() and ":" in name:
        path, _, column = name.rpartition(":")
    location = Location.of(path)
    if not path or not location.exists() or location.is_folder():
        offered = f"Its columns are {some(matrix.obs, 20)}." if matrix.obs else "It has none."
        raise InputError(
            f"{str(location) if location.is_remote else name!r} is neither a file nor a column "
            f"about the samples (obs) of the input. {offered}"
        )
    what = str(location)
    if not is_workbook(location):
        with open_text(location) as file:
            return match_labels([text for _, text in cells.records(file)], column, matrix, what)
    errors = []
    for sheet in sheet_texts(location):  # the first that fits
        try:
            return match_labels([text for _, text in sheet], column, matrix, what)
        except InputError as error:
            errors.append(error)
    raise min(errors, key=lambda error: isinstance(error, NoNamesError))
