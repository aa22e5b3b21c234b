"""Reads JSON and tables as people save them, and says what is wrong with them."""

from cutwater.files.columns import NULL, Column, Rows, TableSpec
from cutwater.files.folder import Folder
from cutwater.files.json_text import parse_json
from cutwater.files.schema import Schema, parse
from cutwater.files.text import read_bytes

__all__ = ["NULL", "Column", "Folder", "Rows", "Schema", "TableSpec", "parse", "parse_json", "read_bytes"]
