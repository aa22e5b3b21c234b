"""Writes files so that a reader, or a crash, finds the old one or the new one and never a part."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cutwater.errors import StorageError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's refusal to write `path` into a `StorageError`."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise StorageError(
            f"{path}: cannot be written ({reason}). Check its folder, the permissions and the free space."
        ) from None


@contextmanager
def replacing(path: Path, previous: Path | None = None) -> Iterator[Path]:
    """Yields a temporary path to write, which then becomes `path`. The old file is kept as `previous`."""
    # Ranks on several nodes may write one file at once, and share a process id.
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            _sync(temporary)
            if previous is not None and path.exists():
                _keep(path, previous)
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()
    with suppress(OSError):  # not every file system can sync a folder
        _sync(path.parent)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8", "surrogateescape")


def remove_leftovers(path: Path) -> None:
    """Deletes the temporary files of writers of `path` that were killed."""
    for leftover in path.parent.glob(f".{path.name}.*.tmp"):
        leftover.unlink(missing_ok=True)


def _keep(path: Path, previous: Path) -> None:
    # Renaming would leave a moment with no file at `path`.
    previous.unlink(missing_ok=True)
    try:
        os.link(path, previous)
    except OSError:
        shutil.copyfile(path, previous)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
