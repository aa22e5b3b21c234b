"""Arrow tables from NumPy columns, and their files.

Arrays are built from buffers, because Arrow's own conversions import pandas when it is installed.
"""

import csv
import io
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cutwater.storage.atomic import replacing

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "'")


def arrow_table(columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    """Numbers, flags, dates and text. A masked value is a null."""
    return pa.Table.from_arrays([arrow_array(values) for values in columns.values()], names=list(columns))


def arrow_array(values: NDArray[Any]) -> pa.Array:
    mask = getattr(values, "mask", None)
    valid = _bits(~mask) if mask is not None and mask.any() else None
    data = np.ascontiguousarray(values)
    if data.dtype.kind == "b":
        kind, buffers = pa.bool_(), [_bits(data)]
    elif data.dtype.kind in "OUT":
        texts = [str(text).encode(errors="replace") for text in data.tolist()]
        offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
        kind, buffers = pa.string(), [pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    elif data.dtype == "datetime64[D]":
        kind, buffers = pa.date32(), [pa.py_buffer(data.astype(np.int32))]
    else:
        kind, buffers = pa.from_numpy_dtype(data.dtype), [pa.py_buffer(data)]
    return pa.Array.from_buffers(kind, len(data), [valid, *buffers])


def write_table(table: pa.Table, path: Path) -> None:
    write_parts([table], path)


def write_parts(parts: Iterable[pa.Table], path: Path) -> None:
    """Writes one table that comes in at least one part, as CSV if `path` ends so and else as Parquet."""
    rest = iter(parts)
    first = next(rest)
    write = _write_csv if path.suffix.lower() == ".csv" else _write_parquet
    with replacing(path) as temporary, temporary.open("wb") as file:
        write(first.schema, chain([first], rest), file)


def as_text(text: str) -> str:
    """`text` as a cell that no spreadsheet takes for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_MARKS) or text.lstrip().startswith("=") else text


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def _write_parquet(schema: pa.Schema, parts: Iterable[pa.Table], file: io.BufferedWriter) -> None:
    from pyarrow.parquet import ParquetWriter

    with ParquetWriter(file, schema, use_dictionary=False) as writer:
        for part in parts:
            writer.write_table(part)


def _write_csv(schema: pa.Schema, parts: Iterable[pa.Table], file: io.BufferedWriter) -> None:
    from pyarrow.csv import WriteOptions, write_csv

    header = io.StringIO()
    csv.writer(header).writerow(map(as_text, schema.names))
    file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
    for part in parts:
        columns = [_as_texts(column) if column.type == pa.string() else column for column in part.columns]
        write_csv(pa.Table.from_arrays(columns, schema.names), file, WriteOptions(include_header=False))


def _as_texts(column: pa.ChunkedArray) -> pa.Array:
    return arrow_array(np.array([as_text(text or "") for text in column.to_pylist()], object))


def _bits(flags: NDArray[Any]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
