"""Visum's text matrices, which SUMO also reads: $V, $O, $E and $S."""

import re

import numpy as np

from fastdual._ids import first_repeat, quote
from fastdual.io._errors import Source, broken, check_size
from fastdual.io._matrix import Matrix, Wanted
from fastdual.io._registry import Format
from fastdual.io._text.decoding import read_text
from fastdual.io._text.words import Words, listed_matrix, pairs_by_line

# After the form, M says that a mode follows, and N that no period and factor do.
_CODE = rb"(?m)^[ \t]*\$([VO0EST])([MNR]*)[ \t]*(?:;[^\n]*|\r?$)"


def _read(path: Source, wanted: Wanted) -> Matrix:
    content = re.sub(rb"\*[^\n]*", b"", read_text(path).unix())
    if not (code := re.search(_CODE, content, re.I)):
        raise broken(path, "expected a first line such as $V or $O")
    form, options = code[1].upper(), code[2].upper()
    line = content.count(b"\n", 0, code.start())
    if form == b"T":
        raise broken(path, "Visum's $T format is not read; save the matrix as $V or $O", line + 1)
    body, *names = re.split(rb"\$(?i:names)", b"\n" * line + content[code.end() :], maxsplit=1)
    if re.search(rb"(?m)^[ \t]*\d+,\d\d?[ \t]*\r?$", body[:4096]):  # As the factor is written.
        body = body.replace(b",", b".")
    words = Words(path, body)
    header = (b"M" in options) + 2 * (b"N" not in options)
    if len(words.first) < header or (b"N" not in options and words.widths[header - 1] != 1):
        raise broken(path, "expected a line with the period, and one with the factor", line + 1)
    factor = 1.0 if b"N" in options else words.numbers(words.first[header - 1 : header])[0]
    lines = slice(header, None)
    if form == b"V":
        return _read_full(words, int(words.widths[:header].sum()), factor, wanted.fill)
    first, signed = words.first[lines], None
    if form in b"O0":
        words.require(words.widths[lines] == 3, first, "expected two zones and a value")
    elif (minus := words.data[words.starts[first]] == ord("-")).any():  # It marks an origin.
        words.starts[first[signed := minus]] += 1
        words.lengths[first[signed]] -= 1
    # Only the names show a zone that has no trips.
    named = re.findall(r'(?m)^[ \t]*([^\s"]+)[ \t]+"', b"".join(names).decode())
    return listed_matrix(words, *pairs_by_line(words, lines, signed), wanted.fill, factor, named)


def _read_full(words: Words, start: int, factor: float, fill: float) -> Matrix:
    if start >= len(words):
        raise words.error(start - 1, "the number of zones is missing")
    (count,) = words.whole(np.array([start]), "a number of zones").tolist()
    check_size(words.path, (count, count), words.line(start))
    if (found := len(words) - start - 1) != count + count**2:
        cause = (
            f"{count:,} zones call for {count + count**2:,} ids and values, but {found:,} follow"
        )
        raise words.error(start, cause)
    ids, (places,) = words.coded(np.arange(start + 1, start + 1 + count))
    if twice := first_repeat(places):
        raise words.error(start + 1 + twice[1], f"zone {quote(ids[places[twice[0]]])} comes twice")
    values = factor * words.numbers(np.arange(start + 1 + count, len(words)), np.nan)
    values[np.isnan(values)] = fill
    return Matrix(values.reshape(count, count), ids[places], ids[places])


FORMATS = [Format(signature=_CODE, read_matrix=_read)]
