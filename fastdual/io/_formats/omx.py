"""Open Matrix (OMX) files, and HDF5 files that hold plain 2-D datasets."""

import contextlib
import io
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastdual._ids import Ids, as_ids, from_text, listing, quote, warn_of_alike
from fastdual.io._atomic import atomic_stream
from fastdual.io._errors import Source, broken, check_size, choose, log
from fastdual.io._formats.numpy_files import real
from fastdual.io._matrix import Matrix, Wanted, numbered
from fastdual.io._registry import Format
from fastdual.io._text.decoding import decode

_ROWS, _COLUMNS = "zones", "column_zones"
_USUAL_LOOKUPS = (_ROWS, "zone", "zone_id", "zone_number", "taz", "no", "main_index")


def _h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise ImportError("OMX files need the h5py package: pip install h5py") from None
    return h5py


def _read(path: Source, wanted: Wanted) -> Matrix:
    h5py, (name, fill, lookup, _) = _h5py(), wanted
    try:
        with h5py.File(path, "r") as file:
            datasets = _datasets(file)
            tables = {where: item for where, item in datasets.items() if item.ndim == 2}
            tables = {where.removeprefix("data/"): item for where, item in tables.items()}
            dataset = tables[choose(path, list(tables), name, "matrix")]
            check_size(path, dataset.shape)
            real(path, np.empty(0, dataset.dtype))
            lookups = {
                where.removeprefix("lookup/"): item
                for where, item in datasets.items()
                if item.ndim == 1 and (where.startswith("lookup/") or where in _USUAL_LOOKUPS)
            }
            ids = _zone_ids(path, lookups, lookup, dataset.shape)
            stored = dataset[()]
            absent = _absent(stored, dataset.attrs.get("NA"))
            values = real(path, stored)
            values[absent] = fill
    except (OSError, RuntimeError, KeyError) as error:
        raise broken(path, f"the HDF5 file cannot be read: {error}") from None
    values[np.isnan(values)] = fill
    return numbered(values) if ids is None else Matrix(values, *ids)


def _absent(stored: Any, marker: Any) -> Any:
    """The cells that hold the NA marker, which R and Java store as an array of one number."""
    with contextlib.suppress(TypeError, ValueError), np.errstate(over="ignore"):
        (value,) = np.ravel(marker).astype(float)
        if value:  # Writers that set no marker of their own leave 0.
            return stored == (stored.dtype.type(value) if stored.dtype.kind == "f" else value)
    return np.False_


def _axis(lookup: Any) -> int | None:
    """From the attribute DIM: 0 if the lookup is for rows only, and 1 if for columns only."""
    given = np.ravel(lookup.attrs.get("DIM", "")).astype(str).tolist()
    return {"0": 0, "r": 0, "1": 1, "c": 1}.get(given[0][:1].lower()) if len(given) == 1 else None


def _ids(path: Source, name: str, stored: Any) -> Ids:
    if stored.dtype.kind in "SO" and all(isinstance(label, bytes) for label in stored.tolist()):
        data, encoding = decode(path, b"\0".join(x.partition(b"\0")[0] for x in stored.tolist()))
        if encoding != "utf-8":
            log.warning("%s: lookup %s is not Unicode; read as %s", path, quote(name), encoding)
        labels = unicodedata.normalize("NFC", data.decode()).split("\0")
        stored = from_text(np.strings.strip(np.array(labels)))
    return as_ids(f"lookup {quote(name)}", stored)


def _datasets(file: Any) -> dict[str, Any]:
    """The datasets whose values are in this file. Links to other files are not followed."""
    found = {}

    def visit(where: str, item: Any) -> None:
        if isinstance(item, _h5py().Dataset) and not item.is_virtual and not item.external:
            found[where] = item

    file.visititems(visit)
    return found


def _zone_ids(
    path: Source, lookups: dict[str, Any], lookup: str | None, shape: tuple[int, int]
) -> tuple[Ids, Ids] | None:
    if lookup is not None:
        lookup = choose(path, list(lookups), lookup, "lookup")
        if len(lookups[lookup]) not in shape:
            raise broken(path, f"lookup {quote(lookup)} does not fit the shape {shape}")
    usable = {}
    for name, item in lookups.items():
        try:
            if len(item) in shape and item.dtype.itemsize <= 1000:
                usable[name] = _ids(path, name, item[()])
        except ValueError as error:
            # A lookup with repeats maps zones to districts, and is not their ids.
            if name == lookup or name.lower() in _USUAL_LOOKUPS:
                raise broken(path, str(error)) from None
    if not usable:
        if lookups:
            log.warning("%s: no lookup holds one id a zone; zones are numbered from 1", path)
        return None
    axes = {name: 1 if name == _COLUMNS else _axis(lookups[name]) for name in usable}
    sides = []
    for axis, size in enumerate(shape):
        fitting = {name: ids for name, ids in usable.items() if len(ids) == size}
        own = {name: ids for name, ids in fitting.items() if axes[name] == axis}
        shared = {name: ids for name, ids in fitting.items() if axes[name] is None}
        asked = lookup in shared and _COLUMNS not in own
        # A square table with a lookup for one side only has the same zones on both.
        sides.append(_pick(path, shared if asked else own or shared or fitting, size, lookup))
    warn_of_alike(path, sides[0])
    return sides[0], sides[1]


def _pick(path: Source, lookups: dict[str, Ids], size: int, asked: str | None) -> Ids:
    names = list(lookups)
    if asked in names:
        return lookups[asked]
    names = [name for name in names if name.lower() in _USUAL_LOOKUPS] or names
    names = [name for name in names if lookups[name].dtype.kind == "i"] or names
    if any(not np.array_equal(lookups[name], lookups[names[0]]) for name in names):
        raise broken(
            path, f"name the lookup that holds the zone ids with `lookup`: one of {listing(names)}"
        )
    return lookups[names[0]] if names else np.arange(1, size + 1)


def _write(path: Source, matrices: Mapping[str, Matrix], layout: str | None) -> None:
    h5py = _h5py()
    first = next(iter(matrices.values()))
    for name in matrices:
        if name in ("", ".") or "/" in name:
            raise ValueError(f"{quote(name)} cannot name an OMX matrix")
    with h5py.File(image := io.BytesIO(), "w") as file:  # HDF5 crashes on a full disk.
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["OMX_CREATED_WITH"] = np.bytes_("fastdual")
        file.attrs["SHAPE"] = np.array(first.values.shape, np.int32)
        for name, matrix in matrices.items():
            rows, columns = matrix.values.shape
            chunks = (max(1, min(rows, (1 << 15) // columns)), columns)
            options = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            item = file.create_dataset(f"data/{name}", data=matrix.values, chunks=chunks, **options)
            item.attrs["CLASS"] = np.bytes_("CARRAY")  # Readers on PyTables list only these.
        file[f"lookup/{_ROWS}"] = _stored(first.zones)
        if not np.array_equal(first.zones, first.column_zones):
            file[f"lookup/{_COLUMNS}"] = _stored(first.column_zones)
            for axis, name in enumerate((_ROWS, _COLUMNS)):
                file[f"lookup/{name}"].attrs["DIM"] = np.int32(axis)
    with atomic_stream(path) as stream:
        stream.write(image.getbuffer())


def _stored(ids: Ids) -> Ids:
    if ids.dtype.kind == "U":
        return np.strings.encode(ids, "utf-8")
    return ids.astype(np.int32) if np.abs(ids).max() < 2**31 else ids


FORMATS = [
    Format(
        (".omx", ".h5", ".hdf5"),
        magic=b"(?:.{512})*?\x89HDF\r\n",  # HDF5 may begin after a block of the user's own.
        several=True,
        requires=_h5py,
        read_matrix=_read,
        read_array=lambda path, name: _read(path, Wanted(name)).values,
        write_matrices=_write,
    )
]
