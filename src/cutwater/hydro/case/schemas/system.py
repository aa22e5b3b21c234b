"""The files of `system/` for buses, lines, thermals, sources, contracts and pumps, and the block factors."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from cutwater.files.schema import Schema
from cutwater.hydro.case.schemas.common import Entity, Equipment, Id, Ranged
from cutwater.hydro.case.schemas.penalties import DeficitSegments


class Bus(Entity):
    deficit_segments: DeficitSegments | None = Field(None, description="In place of the global ones.")


class BusesFile(Schema):
    buses: tuple[Bus, ...] = Field(description="The buses.")


class Capacity(Schema):
    direct_mw: NonNegativeFloat = Field(description="From source to target.")
    reverse_mw: NonNegativeFloat = Field(description="From target to source.")


class Line(Equipment):
    source_bus_id: Id = Field(description="One end.")
    target_bus_id: Id = Field(description="The other.")
    capacity: Capacity = Field(description="Limits on flow.")
    losses_percent: float = Field(
        0.0, ge=0, le=100, description="In the LP only with `modeling.line_losses`."
    )
    exchange_cost: float | None = Field(None, description="In place of the global one.")


class LinesFile(Schema):
    lines: tuple[Line, ...] = Field(description="The lines.")


class PowerRange(Ranged):
    RANGES = (("min_mw", "max_mw"),)

    min_mw: NonNegativeFloat = Field(description="Hard, in every block.")
    max_mw: NonNegativeFloat = Field(description="Hard, in every block.")


class Anticipation(Schema):
    lead_stages: PositiveInt | None = Field(None, description="Stages from decision to delivery.")
    lead_time_hours: PositiveFloat | None = Field(
        None, description="Or hours, counted back from the end of the delivery stage."
    )

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if (self.lead_stages is None) == (self.lead_time_hours is None):
            raise ValueError("needs one of lead_stages and lead_time_hours. Give exactly one.")
        return self


class Thermal(Equipment):
    bus_id: Id = Field(description="The bus that it feeds.")
    cost_per_mwh: NonNegativeFloat = Field(description="Its marginal cost.")
    generation: PowerRange = Field(description="Limits on output.")
    anticipated_config: Anticipation | None = Field(None, description="Its output is committed ahead.")


class ThermalsFile(Schema):
    thermals: tuple[Thermal, ...] = Field(description="The plants.")


class NonControllable(Equipment):
    bus_id: Id = Field(description="The bus that it feeds.")
    max_generation_mw: NonNegativeFloat = Field(description="Its installed power.")
    allow_curtailment: bool = Field(True, description="False makes it deliver all that is available.")
    curtailment_cost: float | None = Field(None, description="In place of the global one.")


class SourcesFile(Schema):
    non_controllable_sources: tuple[NonControllable, ...] = Field(description="Wind, solar and the like.")


class Contract(Equipment):
    bus_id: Id = Field(description="Where the power enters or leaves.")
    type: Literal["import", "export"] = Field(description="Its direction.")
    price_per_mwh: float = Field(description="A cost for both types: an export earns at a negative price.")
    limits: PowerRange = Field(description="Limits on power.")


class ContractsFile(Schema):
    contracts: tuple[Contract, ...] = Field(description="The contracts.")


class FlowRange(Ranged):
    RANGES = (("min_m3s", "max_m3s"),)

    min_m3s: NonNegativeFloat = Field(description="Hard, in every block.")
    max_m3s: NonNegativeFloat = Field(description="Hard, in every block.")


class Pump(Equipment):
    bus_id: Id = Field(description="The bus that powers it.")
    source_hydro_id: Id = Field(description="The reservoir that it draws from.")
    destination_hydro_id: Id = Field(description="The reservoir that it fills.")
    consumption_mw_per_m3s: NonNegativeFloat = Field(description="Its load for each unit of flow.")
    flow: FlowRange = Field(description="Limits on flow.")


class PumpsFile(Schema):
    pumping_stations: tuple[Pump, ...] = Field(description="The stations.")


class BlockFactor(Schema):
    block_id: int = Field(ge=0, lt=2**31, description="The block. One that is absent has a factor of 1.")
    factor: PositiveFloat = Field(description="Multiplies the stage's value.")


class StageFactors(Schema):
    stage_id: Id = Field(description="The stage.")
    block_factors: tuple[BlockFactor, ...] = Field(description="Not normalised.")


class LoadFactors(StageFactors):
    bus_id: Id = Field(description="The bus.")


class LoadFactorsFile(Schema):
    load_factors: tuple[LoadFactors, ...] = Field(description="Load by block.")


class SourceFactors(StageFactors):
    ncs_id: Id = Field(description="The source.")


class SourceFactorsFile(Schema):
    non_controllable_factors: tuple[SourceFactors, ...] = Field(description="Availability by block.")
