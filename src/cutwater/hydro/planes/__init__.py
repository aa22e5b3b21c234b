"""Reservoir curves and production planes (FPHA), given or fitted."""

from cutwater.hydro.planes.curves import Geometry
from cutwater.hydro.planes.hydraulics import Hydraulics, read_hydraulics, reference_volume
from cutwater.hydro.planes.tables import TABLES

__all__ = ["TABLES", "Geometry", "Hydraulics", "read_hydraulics", "reference_volume"]
