"""Bytes from a file, and text from bytes, whatever saved them."""

import codecs
import zlib
from contextlib import suppress
from pathlib import Path

from cutwater.errors import Finding, InputError

MAX_BYTES = 2**30
MAX_TEXT_BYTES = 2**28

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS = "cutwater.windows-1252"
_COPY_AGAIN = "Copy or export the file again."


def read_bytes(path: Path, file: str) -> bytes:
    """The content of `path`, which findings call `file`."""
    try:
        if not path.is_file():
            fault = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(Finding(file, "", fault, "Put the file at this path."))
        limit = MAX_TEXT_BYTES if path.suffix in (".json", ".csv") else MAX_BYTES
        if path.stat().st_size > limit:
            raise _too_large(file, limit)
        return path.read_bytes()
    except OSError as error:
        fault = f"cannot be read ({error.strerror})"
        raise InputError(Finding(file, "", fault, "Check its path and permissions.")) from None


def decode(data: bytes, file: str) -> str:
    """The text in `data`: gzipped or not, in a Unicode encoding or else in Windows-1252."""
    if data.startswith(b"\x1f\x8b"):
        data = _unzip(data, file)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        fault = "is a workbook, an archive or a Parquet file, and not text"
        raise InputError(Finding(file, "", fault, "Save it in the format that its name says."))
    if len(data) > MAX_TEXT_BYTES:
        raise _too_large(file, MAX_TEXT_BYTES)
    try:
        return data.decode(_encoding(data), _WINDOWS).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        fault = "is not text in UTF-8, UTF-16 or Windows-1252"
        raise InputError(Finding(file, f"byte {error.start}", fault, "Save the file as UTF-8.")) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Our formats open with ASCII, so a zero byte there gives away UTF-16 that has no mark.
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Reads the bytes that are not UTF-8, so that a file which two editors wrote comes out whole."""
    if isinstance(error, UnicodeDecodeError) and error.encoding == "utf-8":
        with suppress(UnicodeDecodeError):
            return error.object[error.start : error.start + 1].decode("cp1252"), error.start + 1
    raise error


codecs.register_error(_WINDOWS, _as_windows_1252)


def _unzip(data: bytes, file: str) -> bytes:
    parts, room = [], MAX_TEXT_BYTES + 1
    while data:
        member = zlib.decompressobj(wbits=31)
        try:
            parts.append(member.decompress(data, room))
        except zlib.error:
            raise InputError(Finding(file, "", "is a damaged gzip file", _COPY_AGAIN)) from None
        room -= len(parts[-1])
        if room <= 0:
            raise _too_large(file, MAX_TEXT_BYTES)
        if not member.eof:
            raise InputError(Finding(file, "", "is a truncated gzip file", _COPY_AGAIN))
        data = member.unused_data.lstrip(b"\0")
    return b"".join(parts)


def _too_large(file: str, limit: int) -> InputError:
    fault = f"is larger than the limit of {limit / 2**20:g} MiB"
    return InputError(Finding(file, "", fault, "Check that it is the right file."))
