"""Rows and columns of sums, which a table's reader must not take for zones."""

import numpy as np

from fastdual._arrays import Floats
from fastdual._ids import Ids, from_text, locate, quote
from fastdual.io._errors import Source, broken, log
from fastdual.io._matrix import Matrix
from fastdual.io._text.layout import key

_WORDS = """
    total totals sum sums grandtotal overall all rowtotal rowtotals rowsum rowsums columntotal
    columntotals columnsum coltotal colsum colsums margin tot Σ summe gesamt insgesamt gesamtsumme
    gesamtergebnis somme totaux ensemble totalgénéral totale totali somma totalecomplessivo totales
    suma totalgeneral totais soma totalgeral totaal eindtotaal summa totalt ialt yhteensä razem
    ogółem celkem spolu összesen ukupno skupaj kokku toplam geneltoplam jumlah tổng tổngcộng σύνολο
    итого всего сумма общийитог разом всього усього общо 合計 合计 总计 總計 総計 計 합계 총계
    المجموع الإجمالي סה״כ कुल รวม
"""
_SUMS = set(map(key, _WORDS.split()))


def names_sums(label: object, *, surely: bool = False) -> bool:
    """Whether a label means sums in some language; or `surely`, as no place is called so."""
    word = key(str(label))
    return word in _SUMS and (not surely or word == "sum" or "total" in word)


def adds_up(parts: Floats, sums: Floats, *, rounded: bool = True) -> bool:
    """Whether `sums` are the sums of the columns of `parts`, perhaps of rounded figures."""
    sums = sums.ravel()
    parts, given = np.nan_to_num(parts, posinf=0, neginf=0), np.isfinite(sums)
    slack = 0.5 * np.sqrt(len(parts)) * (rounded and (parts == np.round(parts)).all())
    close = np.abs(parts.sum(axis=0) - sums) <= 1e-3 * np.abs(sums) + slack
    return bool(sums[given].any() and close[given].all())


def without_margins(path: Source, table: Matrix, *, sure: bool) -> Matrix:
    """Leave out a row and a column of sums. With `sure`, only their label can make them that."""
    values, ids = table.values, (table.zones, table.column_zones)
    rows, columns = (
        _margin(path, values.T if axis else values, ids[axis], ids[1 - axis], sure)
        for axis in (0, 1)
    )
    if rows is None and columns is None:
        if not sure:
            _check_last(path, table)
        return table
    kept = [
        own if at is None else from_text(np.delete(own, at).astype(str))
        for own, at in zip(ids, (rows, columns), strict=True)
    ]
    for axis, at in enumerate((rows, columns)):
        values = values if at is None else np.delete(values, at, axis)
    return Matrix(values, kept[0], kept[1], table.labelled, table.fill)


def _margin(path: Source, values: Floats, ids: Ids, others: Ids, sure: bool) -> int | None:
    """The row of sums: it is called so, or it adds up and its label is unlike the others."""
    if ids.dtype.kind != "U" or len(ids) < 2:
        return None
    named = [at for at, label in enumerate(ids.tolist()) if names_sums(label)]
    for at in dict.fromkeys((*named[::-1], len(ids) - 1, 0)):
        rest, inner = np.delete(ids, at), [not names_sums(label) for label in others.tolist()]
        odd = from_text(rest).dtype.kind == "i" or not ids[at]
        odd |= (locate(ids, others, warn=False) < 0).tolist() == [k == at for k in range(len(ids))]
        if at in named or (odd and not sure and len(ids) > 2):
            if adds_up(np.delete(values, at, 0)[:, inner], values[at, inner]):
                return at
            if at in named and at in (0, len(ids) - 1):
                dropped = odd or names_sums(ids[at], surely=True)
                fate = "left out as sums" if dropped else "read as a zone"
                log.warning("%s: %s does not add up, and is %s", path, quote(ids[at]), fate)
                return at if dropped else None
            if odd and ids[at] not in others.astype(str):
                cause = "is read as a zone; remove it if it holds something else"
                log.warning("%s: %s %s", path, quote(ids[at]), cause)
    return None


def _check_last(path: Source, table: Matrix) -> None:
    """A last row and column that both add up may be sums under any name, or under none."""
    values = table.values
    if min(values.shape) < 3 or not adds_up(values[:-1, :2], values[-1, :2], rounded=False):
        return
    if all(adds_up(side[:-1, :-1], side[-1, :-1], rounded=False) for side in (values, values.T)):
        cause = "the last row and column are the sums of the others"
        layout = "long" if table.fill is not None else "square" if table.labelled else "bare"
        known = np.nan_to_num(values, posinf=0, neginf=0)
        # In a table of independence, one sum that happens to fit makes all the others fit.
        independent = np.allclose(known * known[-1, -1], np.outer(known[:, -1], known[-1]))
        if min(values.shape) > 3 and not independent:
            raise broken(
                path, f'{cause}; remove them, or if they are a zone pass `layout="{layout}"`'
            )
        log.warning("%s: %s, but are read as a zone", path, cause)
