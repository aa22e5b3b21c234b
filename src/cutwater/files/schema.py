"""Checks JSON data against a pydantic schema, and turns each fault into a finding."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from cutwater.errors import Finding, InputError


class Schema(BaseModel):
    """The base of every JSON object: an unknown key or a non-finite number is an error."""

    # Building a validator costs start-up time, so each waits for its first use.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=BaseModel)


def parse(schema: type[S], data: Any, file: str) -> S:
    """`data` as `schema`. Raises `InputError` with every fault, each named as an entry of `file`."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        findings = [
            Finding(file, ".".join(map(str, e["loc"])), e["msg"], "Correct it.") for e in error.errors()
        ]
        raise InputError(*findings) from None


def entry_name(data: Any, path: Any) -> str:
    return ".".join(map(str, path))
