"""Find the rows and columns that a table occupies, among titles, units, comments and notes."""

import re
from typing import NamedTuple

import numpy as np

from fastdual._arrays import Integers
from fastdual.io._errors import Source, broken
from fastdual.io._text import layout
from fastdual.io._text.cells import SHORT, Grid
from fastdual.io._text.layout import SAMPLE_ROWS, key


class Extent(NamedTuple):
    """The `rows` from the header on, and the first of them as a `sample`."""

    rows: Integers
    sample: list[list[str]]
    units: list[str]
    surely_headed: bool


def find_extent(
    path: Source, cells: Grid, delimiter: str, known: set[str], comments: str
) -> Extent:
    """Empty columns on the left are taken out of `cells`."""
    rows, remarks = _content_rows(cells, comments)
    if not len(rows):
        raise broken(path, "the file has no rows of data")
    sample, units = _sample(cells, rows), []
    if (at := layout.units_row(sample)) is not None:
        rows, units = np.delete(rows, at), sample.pop(at)
    may_have_notes = bool(comments) and max(map(len, sample)) > 1
    while may_have_notes and len(rows) > 2 and layout.is_note(cells.row(rows[-1])):
        rows, sample = rows[:-1], sample[: len(rows) - 1]
    top = layout.named_header(sample, known)
    if top is None and _heads(cells, above := remarks[remarks < rows[0]][-1:], sample[0], known):
        rows, sample, top = np.r_[above, rows], [cells.row(above[0]), *sample], 0
    start = layout.count_titles(sample, delimiter) if top is None else top
    rows, sample = rows[start:], sample[start:]
    while len(sample[0]) > 1 and not sample[0][0] and is_empty(cells, rows, 0):
        cells.first[rows] += 1
        cells.widths[rows] -= 1
        sample, units = [row[1:] for row in sample], units[1:]
    return Extent(rows, sample, units, top is not None or bool(units))


def _heads(cells: Grid, remarks: Integers, first: list[str], known: set[str]) -> bool:
    """Whether a comment is the header, as numpy.savetxt writes it. If so, a lone # is dropped."""
    for row in remarks:
        words = cells.row(row)
        lone = len(words) == len(first) + 1 and len(words[0]) == 1
        fits = lone or (len(words) == len(first) and len(words[0]) > 1)
        if fits and sum(key(word) in known for word in words) > 1:
            cells.first[row] += lone
            cells.widths[row] -= lone
            return True
    return False


def _content_rows(cells: Grid, comments: str) -> tuple[Integers, Integers]:
    """The rows that hold something: those that are not comments, and those that are."""
    rows = np.flatnonzero(cells.filled)
    if len(rows) and re.fullmatch("sep=.?", cells.row(rows[0])[0], re.I):
        rows = rows[1:]
    fences = [k for k in (0, -1) if len(rows) > 2 and cells.row(rows[k])[0].startswith("```")]
    rows = np.delete(rows, fences)
    starts = cells.starts[cells.first[rows]]
    remark = np.isin(cells.data[starts], list(comments.encode()))
    for index in np.flatnonzero(remark):
        begins = cells.data[starts[index] : starts[index] + 8].tobytes()
        remark[index] = not layout.FAILED.match(begins.decode("latin-1"))
    if remark.any() and (ids := _marked_ids(cells, rows[~remark], comments)):
        for index in np.flatnonzero(remark):
            remark[index] = (cells.row(rows[index])[0], cells.widths[rows[index]]) not in ids
    return rows[~remark], rows[remark]


def _marked_ids(cells: Grid, rows: Integers, comments: str) -> set[tuple[str, int]]:
    """Labels such as #12 within the first rows, which therefore start no comment; with widths."""
    found = ((cell, len(row)) for row in _sample(cells, rows) for cell in row[1:])
    return {(cell, width) for cell, width in found if len(cell) > 1 and cell[0] in comments}


def is_empty(cells: Grid, rows: Integers, column: int) -> bool:
    if len(rows) > 9 and not is_empty(cells, rows[:9], column):
        return False
    short = cells.spans(rows, column)[1].max() <= SHORT
    return bool(short and (cells.take(rows, column) == b"").all())


def _sample(cells: Grid, rows: Integers) -> list[list[str]]:
    affordable = int(np.searchsorted(np.cumsum(cells.widths[rows[:SAMPLE_ROWS]]), 20_000))
    return [cells.row(row) for row in rows[: max(affordable, 3)]]
