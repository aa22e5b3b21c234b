"""The hydrothermal front end: a case directory becomes a `Problem`."""

from cutwater.hydro.load import load_case

__all__ = ["load_case"]
