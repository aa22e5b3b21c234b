"""What the JSON files of a case share."""

from datetime import date
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from cutwater.files.schema import Schema

# Ids reach tables and state names as 32-bit integers.
Id = Annotated[int, Field(ge=-(2**31), lt=2**31)]


class Ranged(Schema):
    """An object in which the first key of each pair in `RANGES` may not exceed the second."""

    RANGES: ClassVar[tuple[tuple[str, str], ...]] = ()

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for low, high in self.RANGES:
            least, most = getattr(self, low), getattr(self, high)
            if least is not None and most is not None and least > most:
                raise ValueError(f"{low} ({least}) is above {high} ({most}). Correct one of them.")
        return self


class Period(Schema):
    """The days from `start_date` up to `end_date`."""

    start_date: date = Field(description="The first day.")
    end_date: date = Field(description="The day after the last.")

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.end_date <= self.start_date:
            raise ValueError(f"ends on {self.end_date} and starts on {self.start_date}. End it later.")
        return self

    @property
    def days(self) -> int:
        return (self.end_date - self.start_date).days


class Entity(Schema):
    id: Id = Field(description="Unique in this file.")
    name: str = Field(description="Shown in reports.")
    operational_start_date: date = Field(description="Orders the entities, and does nothing else.")


class Equipment(Entity):
    """An entity that may be in service for only part of the study."""

    entry_stage_id: Id | None = Field(None, description="The first stage in service.")
    exit_stage_id: Id | None = Field(None, description="The first stage out of service again.")

    @model_validator(mode="after")
    def _check_service(self) -> Self:
        entry, leave = self.entry_stage_id, self.exit_stage_id
        if entry is not None and leave is not None and leave <= entry:
            raise ValueError(f"exits at stage {leave} and enters at {entry}. Raise exit_stage_id.")
        return self
