"""From the pieces of a table to Arrow, and from its columns back to numpy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cutwater.problem import Table
from cutwater.storage.tables import arrow_array


def to_arrow(pieces: Sequence[Table]) -> pa.Table:
    """The pieces, end to end. Only a masked column may hold nulls, which halves the others' time to write."""
    fields, arrays = [], []
    for name, first in pieces[0].items():
        parts = [piece[name] for piece in pieces]
        nullable = isinstance(first, np.ma.MaskedArray)
        if any(isinstance(part, np.ma.MaskedArray) != nullable for part in parts):
            raise TypeError(f"the column {name} is a masked array at some nodes only")
        values = np.concatenate([np.ma.getdata(part) for part in parts] if nullable else parts, axis=None)
        if nullable:
            values = np.ma.MaskedArray(
                values, np.concatenate([np.ma.getmaskarray(p) for p in parts], axis=None)
            )
        arrays.append(arrow_array(values))
        fields.append(pa.field(name, arrays[-1].type, nullable))
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def to_numpy(column: pa.ChunkedArray) -> NDArray[Any]:
    """A column of numbers, with NaN for a null. Arrow's own conversion imports pandas."""
    kind = np.dtype(str(column.type))
    return np.concatenate(
        [np.zeros(0, kind), *(_values(chunk, kind) for chunk in column.chunks if len(chunk))]
    )


def _values(array: pa.Array, kind: np.dtype[Any]) -> NDArray[Any]:
    valid, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, kind, span.stop)[span]
    if not array.null_count:
        return values
    return np.where(np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span], values, np.nan)
