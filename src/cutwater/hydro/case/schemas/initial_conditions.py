"""`initial_conditions.json`."""

from pydantic import Field, NonNegativeFloat

from cutwater.files.schema import Schema
from cutwater.hydro.case.schemas.common import Id, Period


class Storage(Schema):
    hydro_id: Id = Field(description="The plant.")
    value_hm3: NonNegativeFloat = Field(description="Its storage when the study starts.")


class Observation(Period):
    hydro_id: Id = Field(description="The plant.")
    value_m3s: float = Field(description="Its mean incremental inflow over those days.")


class Release(Period):
    hydro_id: Id = Field(description="The upstream plant.")
    value_m3s: NonNegativeFloat = Field(description="Its mean outflow over those days.")


class Commitment(Period):
    thermal_id: Id = Field(description="An anticipated thermal.")
    value_mw: float = Field(description="The output committed for those days.")


class InitialConditions(Schema):
    storage: tuple[Storage, ...] = Field(description="Reservoirs. One that is absent starts empty.")
    filling_storage: tuple[Storage, ...] = Field(description="Reservoirs that have `filling`.")
    recent_observations: tuple[Observation, ...] = Field((), description="Inflows before the study.")
    past_defluences: tuple[Release, ...] = Field((), description="Releases that are still on their way.")
    past_anticipated_commitments: tuple[Commitment, ...] = Field(
        (), description="Thermal output decided before the study."
    )
