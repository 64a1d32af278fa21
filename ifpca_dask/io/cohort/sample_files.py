"""Files that each hold one sample: how their first lines tell them apart, and their values."""

from __future__ import annotations

import fnmatch
import re
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import InputError, some
from .. import streams
from ..location import Location
from ..reading import ReadOptions
from ..tables import cells

if TYPE_CHECKING:
    import pyarrow as pa
    from pyarrow.csv import InvalidRow

SUMMARY_ROW = re.compile(
    r"__.*|N_(unmapped|multimapping|noFeature|ambiguous)|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique"
)
_SCANNED_BYTES, _SCANNED_ROWS = 1 << 16, 12
_MOST_MEASURES = 16
_STRANDS = ("unstranded", "stranded_first", "stranded_second")
_TOOLS = {  # the columns that tell each, with the usual measure last
    "the GDC's STAR counts": ("gene_id", "stranded_first", "unstranded"),
    "RSEM": ("effective_length", "TPM", "expected_count"),
    "salmon": ("Name", "EffectiveLength", "NumReads"),
    "kallisto": ("target_id", "eff_length", "est_counts"),
    "GEO": ("ID_REF", "VALUE"),
}
_FEATURE_COUNTS = ("Geneid", "Chr", "Start", "End", "Strand", "Length")
_MEASURE = re.compile(
    r"(?i)count|reads|tpm|[fr]pkm|cpm|rpm|length|signal|value|cov|intensity|estimate"
)


class Layout(NamedTuple):
    """What all of a cohort's files must share."""

    tool: str  # "" if it is not known
    columns: tuple[str, ...]
    measures: tuple[str, ...]  # the columns of numbers
    usual: str | None

    def __str__(self) -> str:
        return f"{self.tool or 'a table'} with the columns {some(self.columns, 8)}"


class Scan(NamedTuple):
    """The start of a file. Without a layout it is a matrix, or else the `fault` says what."""

    layout: Layout | None = None
    sep: str = "\t"
    skip: int = 0  # lines above the values
    fault: str = ""


def _text_start(location: Location, encoding: str | None) -> tuple[str | None, bool]:
    """None for a binary file; and whether that is all of it."""
    with streams.unpacked(location) as file:
        try:
            start = file.read(_SCANNED_BYTES)
        except streams.DAMAGE as error:
            raise streams.damaged(location, "near its start", error) from None
    text = start.decode(streams.marked_encoding(start) or encoding or "utf-8", "replace")
    return None if "\0" in text or text.startswith("%%") else text, len(start) < _SCANNED_BYTES


def scan(location: Location, options: ReadOptions) -> Scan:
    try:
        text, whole = _text_start(location, options.encoding)
    except InputError as error:
        return Scan(fault=str(error))
    if text is None:
        return Scan()
    lines = re.split(r"\r\n|\n|\r", text, maxsplit=options.skip_lines + 100)[
        : None if whole else -1
    ]
    body = (i for i, line in enumerate(lines) if line.strip() and not line.startswith("#"))
    first = next((i for i in body if i >= options.skip_lines), None)
    if first is None:
        return Scan(fault=f"{location} is empty." if whole else "")
    sep = options.sep or next((own for own in "\t,; " if own in lines[first]), "\t")
    rows = [cells.split(line, sep) for line in lines[first : first + _SCANNED_ROWS] if line.strip()]
    if len(rows) < 2 and whole:
        return Scan(fault=f"{location} has a single line.")
    if (
        not any(cells.is_number(cell.replace(",", ".")) for row in rows for cell in row)
        and len(rows) > 2
    ):
        return Scan(fault=f"{location} has no numbers in its first lines.")
    layout, has_header = _layout(rows, options.header)
    return Scan(layout, sep, first + has_header)


def _layout(rows: list[list[str]], header: bool | None) -> tuple[Layout | None, bool]:
    names, width = tuple(rows[0]), len(rows[0])
    if not 1 < width <= _MOST_MEASURES or len(rows) < 2 or len(rows[1]) != width:
        return None, False
    values = [row for row in rows[1:] if len(row) == width]
    numeric = [
        i
        for i in range(1, width)
        if any(cells.is_number(row[i]) for row in values)
        and all(cells.is_number(row[i]) or cells.is_missing(row[i]) for row in values)
    ]
    if names[0] == "N_unmapped" and width == 1 + len(_STRANDS):
        return Layout("STAR", ("gene", *_STRANDS), _STRANDS, _STRANDS[0]), False
    if names[:6] == _FEATURE_COUNTS:  # its last column is named after the sample
        found = Layout("featureCounts", (*names[:-1], "count"), ("count",), "count")
        return found if not set(numeric) & set(range(6, width - 1)) and width > 6 else None, True
    measures = tuple(names[i] for i in numeric)
    for tool, marks in _TOOLS.items():
        if set(marks) <= set(names) and marks[-1] in measures:
            return Layout(tool, names, measures, marks[-1]), True
    if header is None:
        header = not all(cells.is_number(names[i]) or cells.is_missing(names[i]) for i in numeric)
        header = header or not names[0]
    if numeric == [width - 1] and (width == 2 or not header):
        columns = ("gene", *(f"column {i}" for i in range(2, width)), "value")
        return Layout(
            "HTSeq or a similar tool" if not header else "", columns, ("value",), "value"
        ), header
    if header and measures and len(set(names)) == width:
        return Layout("", names, measures, measures[0] if len(measures) == 1 else None), True
    return None, False


def holds_one_sample(layout: Layout, options: ReadOptions) -> bool:
    """For files that all have this layout. Several unknown columns may be samples or measures."""
    if options.genes_in == "columns" and not layout.tool:
        return False
    if not layout.tool and len(_asked(layout, options.columns)) > 1:
        return False
    measured = sum(bool(_MEASURE.search(name)) for name in layout.measures)
    return bool(
        layout.usual
        or 2 * measured >= len(layout.measures)
        or len(_asked(layout, options.columns)) == 1
    )


def _asked(layout: Layout, patterns: Sequence[str]) -> list[str]:
    def matches(name: str) -> bool:
        place = str(layout.columns.index(name) + 1)
        return any(own in (name, place) or fnmatch.fnmatchcase(name, own) for own in patterns)

    return list(filter(matches, layout.measures))


def measure_of(layout: Layout, options: ReadOptions) -> str:
    asked = _asked(layout, options.columns) if options.columns else [layout.usual or ""]
    if len(asked) != 1 or not asked[0]:
        likely = next(
            (name for name in layout.measures if "count" in name.lower()), layout.measures[0]
        )
        raise InputError(
            f"Each file holds one sample, with the measures {some(layout.measures, 16)}. Choose "
            f"exactly one of them, as in --columns {shlex.quote(likely)}."
        )
    return asked[0]


def read_columns(
    location: Location, found: Scan, names: Sequence[str], encoding: str | None
) -> list[pa.Array]:
    """Some columns of text and, last, one of numbers."""
    import pyarrow as pa
    from pyarrow import compute, csv

    assert found.layout is not None
    try:
        with streams.unpacked(location) as file:
            content = file.read()
        if (marked := streams.marked_encoding(content[:1024]) or encoding) or not content.isascii():
            content = content.decode(marked or "utf-8", "replace").encode()
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(
                use_threads=False, skip_rows=found.skip, column_names=found.layout.columns
            ),
            csv.ParseOptions(delimiter=found.sep, invalid_row_handler=_skip_if_blank),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()) | {names[-1]: pa.float64()},
                include_columns=names,
                null_values=list(cells.MISSING),
            ),
        )
    except streams.DAMAGE as error:
        raise streams.damaged(location, "before its end", error) from None
    except pa.ArrowInvalid as error:
        raise InputError(
            f"{location} cannot be read like the other files: {str(error)[:200]!r}. Correct that "
            "file or download it again, or leave it out."
        ) from None
    *texts, numbers = (column.combine_chunks() for column in table.columns)
    return [*map(compute.utf8_trim_whitespace, texts), numbers]


def _skip_if_blank(row: InvalidRow) -> str:
    return "error" if row.text.strip() else "skip"


def as_numbers(column: pa.Array) -> np.ndarray:
    return np.asarray(column.to_numpy(zero_copy_only=False))
