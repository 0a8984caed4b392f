"""Tell the formats apart: by content when reading, and by extension when writing."""

import os

from fastdual._ids import quote
from fastdual.io._errors import Source
from fastdual.io._text.decoding import suffix

_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"\x89HDF\r\n": "omx"}
_EXTENSIONS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat", ""), "text"),
    **dict.fromkeys((".omx", ".h5", ".hdf5"), "omx"),
    **dict.fromkeys((".mtx", ".mm"), "market"),
    ".tntp": "tntp",
    ".npy": "npy",
    ".npz": "npz",
}
_BINARY = ("npy", "npz", "omx")


def binary_format(path: Source) -> str | None:
    """Which of "npy", "npz" and "omx" an existing file is, or None for text."""
    os.stat(path)
    if not os.path.isfile(path):
        return None  # Looking into a pipe would use up its first bytes.
    with open(path, "rb") as file:
        start = file.read(8)
    found = next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)
    # HDF5 may begin after a block of the user's own.
    return found or ("omx" if _EXTENSIONS.get(suffix(path)) == "omx" else None)


def output_format(path: Source, *, vector: bool = False) -> str:
    """The format that the name of an output file asks for."""
    allowed = {e: k for e, k in _EXTENSIONS.items() if not (vector and k in ("omx", "tntp"))}
    kind = allowed.get(suffix(path))
    if kind is None or (kind in _BINARY and os.fspath(path).lower().endswith(".gz")):
        choices = " ".join(filter(None, allowed))
        raise ValueError(f"cannot write {quote(os.path.basename(path))}: use one of {choices}")
    return kind
