"""Numbers between blanks, as the matrices and networks of modelling programs hold them."""

import numpy as np
from numpy.typing import NDArray

from fastdual._arrays import Flags, Floats, Integers
from fastdual._ids import digits, quote
from fastdual.io._errors import FileError, Source, broken
from fastdual.io._text.cells import PADDING, gather
from fastdual.io._text.numbers import parse_numbers


class Words:
    """The words of `content`. The k-th line that has any holds `widths[k]` from `first[k]` on."""

    def __init__(self, path: Source, content: bytes, separators: bytes = b"") -> None:
        blanks = separators + b'"'
        content = content.translate(bytes.maketrans(blanks, b" " * len(blanks)))
        self.path, self.data = path, np.frombuffer(b" " + content + bytes(PADDING), np.uint8)
        edges = np.flatnonzero(np.diff(self.data > ord(" "))).astype(np.int32) + 1
        self.starts, self.lengths = edges[::2].copy(), edges[1::2] - edges[::2]
        self.breaks = np.searchsorted(self.starts, np.flatnonzero(self.data == ord("\n")))
        bounds = np.r_[0, self.breaks, len(self)]
        self.first = bounds[:-1][np.diff(bounds) > 0]
        self.widths = np.diff(self.first, append=len(self))

    def __len__(self) -> int:
        return len(self.starts)

    def line(self, word: int) -> int:
        return int(np.searchsorted(self.breaks, word, "right")) + 1

    def error(self, word: int, cause: str) -> FileError:
        return broken(self.path, cause, self.line(word))

    def require(self, holds: Flags, at: Integers, cause: str) -> None:
        """Raise at the first of the words `at` for which `holds` is false. ``{}`` stands for it."""
        if not holds.all():
            word = at[holds.argmin()]
            found = self.data[self.starts[word] :][: self.lengths[word]].tobytes().decode()
            raise self.error(word, cause.replace("{}", quote(found)))

    def take(self, at: Integers) -> NDArray[np.bytes_]:
        self.require(self.lengths[at] < PADDING, at, "{} is too long")
        return gather(self.data, self.starts[at], self.lengths[at])

    def numbers(self, at: Integers, blank: float | None = None) -> Floats:
        if len(at) > 1 << 16:
            parts = np.array_split(at, 1 + (len(at) >> 16))
            return np.concatenate([self.numbers(part, blank) for part in parts])
        return parse_numbers(self.take(at), lambda k, cause: self.error(at[k], cause), blank=blank)

    def whole(self, at: Integers, what: str) -> Integers:
        """Whole numbers that are not negative. `what` they are goes into the error."""
        self.require(self.lengths[at] <= 26, at, f"{{}} is not {what}")
        if (values := digits(cells := self.take(at))) is not None:
            return values
        stems = np.strings.rstrip(np.strings.rstrip(cells, b"0"), b".")
        dotted = np.strings.find(cells, b".") == np.strings.str_len(stems)
        cells = np.where(dotted, stems, cells)
        valid = np.strings.isdigit(cells) & (np.strings.str_len(cells) <= 18)
        self.require(valid, at, f"{{}} is not {what}")
        return cells.astype(np.int64)
