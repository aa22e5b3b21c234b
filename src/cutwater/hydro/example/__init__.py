"""A small made-up case to start from: three dams on one river, four thermals and two buses, over a year."""

from pathlib import Path

from cutwater.errors import Finding, InputError, StorageError

_FILES = Path(__file__).parent / "case"


def write_example(directory: Path) -> None:
    """Writes the case into `directory`, which must be new or empty."""
    directory = Path(directory)
    try:
        if directory.exists() and (not directory.is_dir() or any(directory.iterdir())):
            fault = "exists, and is not an empty directory"
            raise InputError(Finding(str(directory), "", fault, "Give a new or empty one."))
        for source in sorted(_FILES.rglob("*.*")):
            # Not a copy of the file: an installed package may be read-only, and the case is for editing.
            target = directory / source.relative_to(_FILES)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
    except OSError as error:
        raise StorageError(f"{directory}: cannot write the example ({error.strerror}).") from None
