"""Lines of prose under a table."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Container, Iterable, Iterator, Sequence

from ..streams import Line
from .cells import is_missing, is_number, split

MAX_FOOTNOTES = 50
_MARKED = re.compile(r"[*†‡§¶¹²³(\[]|.*:$|\w+[:=] |(?i:(foot)?notes?|legend|abbreviations?)$")


def _has_values(row: Sequence[str]) -> bool:
    return any(is_number(cell) or (cell and is_missing(cell)) for cell in row[1:])


def _text(row: Sequence[str]) -> str:
    return next(filter(None, row), "")


def count_footnotes(rows: Sequence[Sequence[str]], values: Container[int] = ()) -> int:
    """How many of the last rows are footnotes. A gene without values has a name like the rest.

    Several words in one of the columns of `values` show prose that held the separator.
    """
    end = len(rows)
    while end and not _has_values(rows[end - 1]):
        end -= 1
    if not end:
        return 0
    usual = max(len(_text(row).split()) for row in rows[max(0, end - MAX_FOOTNOTES) : end])
    for at in range(end, len(rows)):
        text = _text(rows[at])
        spills = any(" " in cell and i in values for i, cell in enumerate(rows[at]))
        if _MARKED.match(text) or len(text.split()) > usual + (usual > 1) or spills:
            return len(rows) - at
    return 0


def without_footnotes(
    lines: Iterable[Line], sep: str, values: Sequence[int], footnotes: list[str]
) -> Iterator[Line]:
    """Holds back lines without numbers until it is known whether the table goes on."""
    mark = re.escape(sep)
    # No part runs past a separator, or the row would be scanned to its end from each of its cells.
    inside, pad = re.escape("-+.,eE".replace(sep, "")), "" if sep == " " else " *"
    has_number = re.compile(rf'{mark}{pad}"?[-+.]?\d[\d{inside}]*+"?{pad}(?:{mark}|$)').search
    held: deque[Line] = deque()
    last = ""
    for line in lines:
        if has_number(line[1]):
            while held:
                yield held.popleft()
            last = line[1]
            yield line
        else:
            held.append(line)
            if len(held) > MAX_FOOTNOTES:
                yield held.popleft()
    texts = [last, *(text for _, text in held)]
    rows = [split(text, sep) for text in texts]
    if sep == " ":  # prose falls into as many cells as it has words
        rows = [r if _has_values(r) else [text] for r, text in zip(rows, texts, strict=True)]
    end = len(held) - min(len(held), count_footnotes(rows, set(values)))
    footnotes += [text.strip(sep + '" ') for text in texts[1 + end :]]
    yield from list(held)[:end]
