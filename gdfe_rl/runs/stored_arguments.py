"""A run's arguments as JSON values. A Python object that has no such form is stored as `{"object": its name}`."""

import json
from typing import Any

from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.inputs.names import is_import_path
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.inputs.user_functions import UserFunction


def as_json(table: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(table, default=_json_default))


def _json_default(value: Any) -> Any:
    if isinstance(value, NamedEstimator):
        return value.table or {"object": value.name}
    if isinstance(value, Schema):
        return value.stored()
    if isinstance(value, UserFunction):
        return value.path or {"object": value.name}
    return value.tolist() if hasattr(value, "tolist") else {"object": type(value).__name__}


def unstorable_keys(arguments: dict[str, Any]) -> list[str]:
    """The stored arguments that were or held Python objects, of which only a name is left."""
    return [key for key, value in arguments.items() if _holds_object(value)]


def _holds_object(value: Any) -> bool:
    if not isinstance(value, dict):
        return isinstance(value, list) and any(map(_holds_object, value))
    # A parameter that is named "object" has a pair of bounds, not a name.
    return (value.keys() == {"object"} and isinstance(value["object"], str)) or any(map(_holds_object, value.values()))


def is_code(value: Any) -> bool:
    """Whether a stored argument stands for code of the user's: an object, or the import path of one."""
    return _holds_object(value) or is_import_path(value.get("name") if isinstance(value, dict) else value)
