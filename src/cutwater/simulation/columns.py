"""Between numpy and Arrow, without a copy. pyarrow's own conversions import pandas, which is slow to load."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cutwater.problem import Table


def to_arrow(pieces: Sequence[Table]) -> pa.Table:
    """The pieces, end to end. Only a masked column may hold nulls, which halves the others' time to write."""
    fields, arrays = [], []
    for name, first in pieces[0].items():
        parts = [piece[name] for piece in pieces]
        nullable, valid = isinstance(first, np.ma.MaskedArray), None
        if any(isinstance(part, np.ma.MaskedArray) != nullable for part in parts):
            raise TypeError(f"the column {name} is a masked array at some nodes only")
        if nullable:
            valid = _bits(~np.concatenate([np.ma.getmaskarray(part).ravel() for part in parts]))
            parts = [np.ma.getdata(part) for part in parts]
        arrays.append(_array(np.concatenate(parts, axis=None), valid))
        fields.append(pa.field(name, arrays[-1].type, nullable))
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def to_numpy(array: pa.Array) -> NDArray[Any]:
    """A column of numbers. Nulls become NaN."""
    kind = np.dtype(array.type.to_pandas_dtype())
    valid, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, kind, span.stop)[span]
    if not array.null_count:
        return values
    return np.where(np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span], values, np.nan)


def _array(values: NDArray[Any], valid: pa.Buffer | None) -> pa.Array:
    if values.dtype.kind in "UO":
        encoded = [str(text).encode() for text in values.tolist()]
        ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        buffers = [valid, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
        return pa.Array.from_buffers(pa.string(), len(values), buffers)
    data = _bits(values) if values.dtype == np.bool_ else pa.py_buffer(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def _bits(flags: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
