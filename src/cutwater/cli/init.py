"""`cutwater init`."""

import shlex
from argparse import ArgumentParser, Namespace

from cutwater.cli import console, options


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("directory", type=options.path, metavar="DIR", help="a new or empty directory")


def main(args: Namespace) -> None:
    from cutwater.hydro.example import write_example

    path = args.directory
    write_example(path)
    console.say(
        f"Wrote an example case. Train it with:\n  cutwater run {shlex.quote(str(path))} --output out"
    )
