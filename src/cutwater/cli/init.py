"""`cutwater init`."""

import shlex
from argparse import ArgumentParser, Namespace

from cutwater.cli import console, options
from cutwater.errors import Finding, InputError


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("directory", type=options.path, metavar="DIR", help="a new or empty directory")


def main(args: Namespace) -> None:
    from cutwater.hydro.example import write_example
    from cutwater.storage.atomic import writing

    path = args.directory
    with writing(path):
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(Finding(str(path), "", "is not an empty directory", "Choose a new one."))
        write_example(path)
    console.say(
        f"Wrote an example case. Train it with:\n  cutwater run {shlex.quote(str(path))} --output out"
    )
