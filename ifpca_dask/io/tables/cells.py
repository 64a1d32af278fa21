"""Splitting a line into cells, and telling numbers, gaps and words apart."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, islice

from ..streams import Line

GAPS = ("", "NA", "NaN", "nan", "null", "NULL", "#N/A", "N/A", "n/a", "na", "None", "<NA>", "#NA")
_GAPS = frozenset(gap.lower() for gap in (*GAPS, "-nan"))
QUOTED = r'"(?:[^"]++|"")*+"'

_NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:\d+(?:[.,\xa0\u202f]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"\d+(?:\.0)?")
_OPEN_QUOTE = re.compile(r'(?:^|[\t,; ])"([^"]*)$')
_ENDS_IN_NUMBERS = re.compile(r"(?:[\t,; ][-+.\deE]+){2}$")
_LINES_IN_A_CELL = 20


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_number(cell: str) -> bool:
    """In any of the usual spellings; which one the file uses is settled later."""
    return _NUMBER.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_gap(cell)


def is_whole(cell: str) -> bool:
    return _WHOLE.fullmatch(cell) is not None


def unquoted(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').strip()
    return cell


@cache
def _cell_pattern(sep: str) -> re.Pattern[str]:
    if sep == " ":
        return re.compile(rf"({QUOTED}(?![^ \t])|[^ \t]+)")
    mark = re.escape(sep)
    return re.compile(rf"( *{QUOTED} *|[^{mark}]*){mark}")


def split(line: str, sep: str) -> list[str]:
    """A `sep` of " " stands for any run of blanks. A quote that never closes is plain text."""
    if '"' in line or (sep == " " and not line.isascii()):
        return list(map(unquoted, _cell_pattern(sep).findall(line + sep)))
    return line.split() if sep == " " else list(map(str.strip, line.split(sep)))


def is_blank(line: str) -> bool:
    return not line.lstrip(' \t,;"\0\x1a') or line.startswith("```")


def is_comment(line: str) -> bool:
    """Not so a name that a spreadsheet turned into an error, such as #NAME?, or a name like #7."""
    return line.startswith(("#", '"#')) and not re.match(r'"?#(N/A|[A-Z]+[?!]|\d+["\t,;])', line)


def records(lines: Iterable[Line]) -> Iterator[Line]:
    """The lines, with those joined that a quoted cell runs across."""
    source = iter(lines)
    waiting: list[Line] = []
    while line := waiting.pop(0) if waiting else next(source, None):
        number, text = line
        opened = '"' in text and text.count('"') % 2 and _OPEN_QUOTE.search(text)
        if opened and not _ENDS_IN_NUMBERS.search(opened[1][-100:]):
            waiting += islice(source, _LINES_IN_A_CELL - len(waiting))
            closing = [i for i, (_, later) in enumerate(waiting, 1) if later.count('"') % 2]
            if closing:
                text = "\n".join(chain([text], (later for _, later in waiting[: closing[0]])))
                del waiting[: closing[0]]
        yield number, text


def find_separator(lines: Sequence[str]) -> str:
    """The separator that frees the most numbers on every line.

    Annotations may hold lists of numbers, and names blanks, but neither holds tabs.
    """
    weights = {"\t": 1000, ";": 1, ",": 1, "|": 1, " ": 0.4}

    def merit(sep: str) -> tuple[float, bool]:
        rows = [split(line[:20_000], sep) for line in lines]
        counts = sorted(sum(map(is_number, row)) * (len(row) > 1) for row in rows)
        typical = next(filter(None, counts[len(counts) // 3 :]), 0)
        regular = sum(map(bool, counts)) >= len(counts) / 3
        return typical * weights[sep] if regular else typical / 1e6, len(rows[-1]) > 1

    return max(weights, key=merit)
