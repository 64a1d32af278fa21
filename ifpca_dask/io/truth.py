"""Known labels for the samples: a column of the input, a .cls file, or a table."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import InputError, some
from .location import Location, without_credentials
from .matrix import Matrix, as_text
from .streams import open_text
from .tables import cells
from .tsv import harmless

_LABEL_HEADING = re.compile(r"(?i)truth|labels?|class|group|(sub|cell.?)?type|cluster|condition|y")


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
    with open_text(location) as file:
        lines = [text for _, text in cells.records(file) if not cells.is_blank(text)]
    if len(lines) > 2 and re.fullmatch(r"\s*\d+\s+\d+\s+1\s*", lines[0]) and "#" in lines[1]:
        return _in_order(_cls(lines), matrix, str(location))
    lines = [line for line in lines if not line.startswith("# ")]
    sep = max("\t,;", key=lambda sep: sum(sep in line for line in lines))
    if sum(sep in line for line in lines) < len(lines) / 2:
        known = set(matrix.samples)
        sep = (
            " "
            if any(cells.split(line, " ")[0] in known and " " in line for line in lines)
            else "\t"
        )
    rows = [cells.split(line, sep) for line in lines]
    if all(len(row) == 1 for row in rows):
        labels = [row[0] for row in rows]
        return _in_order(labels[len(labels) == matrix.shape[0] + 1 :], matrix, str(location))
    return _by_name(rows, column, matrix, str(location))


def _cls(lines: list[str]) -> list[str]:
    classes, labels = lines[1].lstrip("# \t").split(), " ".join(lines[2:]).split()
    numbers = list(map(str, range(len(classes))))
    if set(labels) <= set(numbers) and not set(labels) <= set(classes):
        return [classes[int(label)] for label in labels]
    return labels


def _in_order(labels: list[str], matrix: Matrix, what: str) -> np.ndarray:
    if len(labels) != matrix.shape[0]:
        raise InputError(
            f"{what} has {len(labels):,} labels without sample names, and there are "
            f"{matrix.shape[0]:,} samples. Give a table of sample names and labels instead."
        )
    return as_text("" if cells.is_gap(label) else label for label in labels)


def name_key(name: str) -> str:
    """Equal for two spellings of a name that differ only in Unicode form or in our TSVs' guard."""
    return harmless(unicodedata.normalize("NFC", name))


def _loose_key(name: str) -> str:
    return re.sub(r"^X(?=\d)", "", re.sub(r"\W", ".", name))  # as R rewrites column names


def _by_name(rows: list[list[str]], column: str | None, matrix: Matrix, what: str) -> np.ndarray:
    width = max(map(len, rows))
    if len(rows[0]) == width - 1:
        rows[0].insert(0, "")
    table = list(zip(*(row + [""] * (width - len(row)) for row in rows), strict=True))
    for key in (name_key, _loose_key):
        samples = list(map(key, matrix.samples))
        matches = [len(set(samples) & set(map(key, cells_))) for cells_ in table]
        if max(matches):
            break
    else:
        raise InputError(
            f"No column of {what} holds the samples' names ({some(matrix.samples)}). "
            "Give a table with those names in one column and the labels in another."
        )
    ids = int(np.argmax(matches))
    found: dict[str, str] = {}
    labels = table[_label_column(table, ids, column, what)]
    for name, label in zip(map(key, table[ids]), labels, strict=True):
        if not cells.is_gap(label) and found.setdefault(name, label) != label and name in samples:
            raise InputError(f"{what} gives the sample {name!r} two labels. Keep one of them.")
    return as_text(found.get(name, "") for name in samples)


def _label_column(table: Sequence[Sequence[str]], ids: int, asked: str | None, what: str) -> int:
    others = [i for i, column in enumerate(table) if i != ids and any(column)]
    if asked is not None:
        fitting = [i for i in others if table[i][0] == asked]
    elif len(others) > 1:
        fitting = [i for i in others if _LABEL_HEADING.fullmatch(table[i][0])]
    else:
        fitting = others
    if len(fitting) != 1:
        raise InputError(
            f"Say which column of {what} holds the labels, as FILE:COLUMN. It has "
            f"{some((table[i][0] for i in others), 20)}."
        )
    return fitting[0]
