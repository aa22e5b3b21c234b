"""Checks JSON data against a pydantic schema."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler, ValidationError
from pydantic_core import CoreSchema, PydanticKnownError, core_schema

from cutwater.errors import InputError


class Schema(BaseModel):
    """The base of every JSON object. Errors: an unknown key, a non-finite number, a quoted or boolean one."""

    # Building a validator costs start-up time, so each waits for its first use.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        schema = handler(source)
        _tighten(handler.resolve_ref_schema(schema))
        return schema


S = TypeVar("S", bound=BaseModel)


def parse(schema: type[S], data: Any, file: str) -> S:
    """`data` as `schema`. Raises `InputError` with every fault, each named as an entry of `file`."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        from cutwater.files.explain import explain

        raise InputError(*explain(error, schema, data, file)) from None


def _tighten(schema: Any) -> None:
    """Makes scalars strict. Pydantic's own strict mode would also refuse lists, dates and 5.0 for 5."""
    kind = schema["type"]
    if kind in ("float", "bool"):
        schema["strict"] = True
    elif kind == "int":
        inner = dict(schema)
        schema.clear()
        schema.update(core_schema.no_info_before_validator_function(_number, inner))
    elif kind != "function-before" or schema["function"]["function"] is not _number:
        parts = [schema.get(key) for key in ("schema", "items_schema", "values_schema")]
        parts += [schema.get(key) for key in ("fields", "choices")]
        while parts:
            part = parts.pop()
            if isinstance(part, dict) and isinstance(part.get("type"), str):
                _tighten(part)
            elif isinstance(part, dict | list | tuple):
                parts += part.values() if isinstance(part, dict) else part


def _number(value: Any) -> Any:
    if isinstance(value, (bool, str)):
        raise PydanticKnownError("int_type")
    return value
