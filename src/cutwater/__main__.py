"""`python -m cutwater`."""

from cutwater.cli import main

main()
