"""`training.stopping_rules`."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from cutwater.files.schema import Schema


class IterationLimit(Schema):
    """Stops after a number of iterations, in either stopping mode."""

    type: Literal["iteration_limit"] = "iteration_limit"
    limit: PositiveInt = Field(description="The last iteration.")


class TimeLimit(Schema):
    """Stops after the iteration in which the training time passes a limit."""

    type: Literal["time_limit"] = "time_limit"
    seconds: PositiveFloat = Field(description="Wall-clock time.")


class BoundStalling(Schema):
    """Stops when the bound has all but ceased to move."""

    type: Literal["bound_stalling"] = "bound_stalling"
    iterations: PositiveInt = Field(description="The window that is compared.")
    tolerance: NonNegativeFloat = Field(description="Relative change of the bound over the window.")


class Gap(Schema):
    """Stops when the bound meets the policy's exact cost, which needs enumerated forward passes."""

    type: Literal["gap"] = "gap"
    tolerance: NonNegativeFloat | None = Field(None, description="The gap in currency.")
    relative_tolerance: NonNegativeFloat | None = Field(None, description="The gap in percent of the bound.")


StoppingRule = Annotated[IterationLimit | TimeLimit | BoundStalling | Gap, Field(discriminator="type")]
