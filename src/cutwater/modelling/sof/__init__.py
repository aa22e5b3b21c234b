"""StochOptFormat 1.0, read into a `Problem` and written from one."""

from cutwater.modelling.sof.read import read_sof
from cutwater.modelling.sof.write import write_sof

__all__ = ["read_sof", "write_sof"]
