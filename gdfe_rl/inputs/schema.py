"""Checked tables of options, whether they come from Python, a file or the command line."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from gdfe_rl import limits
from gdfe_rl.errors import InputError, quote
from gdfe_rl.inputs.names import match_name, unknown
from gdfe_rl.inputs.numbers import to_integer, to_number


def between(low: int, high: int) -> BeforeValidator:
    """Marks a field as a whole number from `low` to `high`."""

    def check(value: object) -> int:
        number = to_integer(value)
        if not low <= number <= high:
            raise InputError(f"expected a whole number from {low:,} to the limit of {high:,}, got {quote(value)}")
        return number

    return BeforeValidator(check)


def one_of(kind: str, *names: str) -> BeforeValidator:
    """Marks a field as one of `names`, in any letter case."""
    return BeforeValidator(lambda value: match_name(kind, value, names))


def added(default: Any) -> Any:
    """The default of a field that joined its schema after a release.

    While the field has this value, a run neither stores nor hashes it, so stored sweeps still find their runs.
    """
    return Field(default, exclude_if=lambda value: value == default)


Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
Seed = Annotated[int, between(0, 2**32 - 1)]
Batch = Annotated[int, between(1, limits.BATCH)]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]


class Schema(BaseModel):
    """Frozen keyword options. A wrong key or value raises an `InputError` that names it."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        known = [field.alias or name for name, field in type(self).model_fields.items()]
        for key in values:
            if key not in known:
                raise unknown("key", key, known)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        values = {field.alias or name: getattr(self, name) for name, field in type(self).model_fields.items()}
        return type(self)(**{**values, **changes})

    def stored(self) -> dict[str, Any]:
        """The values that a run stores and hashes: all but those that are `added` and at their default."""
        return {
            field.alias or name: getattr(self, name)
            for name, field in type(self).model_fields.items()
            if not (field.exclude_if and field.exclude_if(getattr(self, name)))
        }


def validate_argument(name: str, kind: Any, value: object) -> Any:
    """One argument, held to one of the field types above."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{name}: {_explain(error.errors()[0])}") from None


def _explain(problem: ErrorDetails) -> str:
    place = "".join(f"{part}: " for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "value_error":
        return f"{place}{problem['ctx']['error']}"
    if problem["type"] == "missing":
        return f"{place}this key is required"
    return f"{place}{problem['msg'].removeprefix('Input ')}, got {quote(problem['input'])}"


def override(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`table` with `changes` applied. A dotted key, such as `estimator.cutoff`, changes one entry of an inner table.

    A bare name where an inner table is needed stands for `{"name": name}`.
    """
    result = dict(table)
    for key in sorted(changes, key=lambda key: "." in key):
        outer, dot, inner = key.partition(".")
        if key.count(".") > limits.NESTING:
            raise InputError(f"the key {quote(key)} nests deeper than the limit of {limits.NESTING}")
        if dot:
            old = result.get(outer)
            old = old if isinstance(old, dict) else {"name": old} if isinstance(old, str) else {}
            result[outer] = override(old, {inner: changes[key]})
        else:
            result[key] = changes[key]
    return result


def flatten(table: Mapping[str, Any]) -> dict[str, Any]:
    """Inner tables as dotted keys. TOML reads `agent.updates = 60` as a table, and `override` wants it back."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": item for inner, item in flatten(value).items()}
        else:
            flat[key] = value
    return flat
