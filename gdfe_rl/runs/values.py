"""A run's arguments as JSON values. A Python object that has no such form is stored as `{"object": its name}`."""

import base64
import io
import json
from typing import Any

from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.gates.files import parse_source
from gdfe_rl.inputs.functions import UserFunction
from gdfe_rl.inputs.names import is_import_path
from gdfe_rl.inputs.schema import Schema


def as_json(table: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(table, default=_stand_in))


def _stand_in(value: Any) -> Any:
    if isinstance(value, NamedEstimator):
        return value.table or {"object": value.name}
    if isinstance(value, Schema):
        return dict(value)
    if isinstance(value, UserFunction):
        return value.path or {"object": value.name}
    return value.tolist() if hasattr(value, "tolist") else {"object": type(value).__name__}


def live_objects(arguments: dict[str, Any]) -> list[str]:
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


def circuit_source(circuit: Any) -> dict[str, str] | None:
    """A `QuantumCircuit` in the form in which a QPY file is stored, if it comes back from that as it was."""
    from qiskit import qpy

    output = io.BytesIO()
    try:
        qpy.dump(circuit, output)
        source = {"qpy": base64.b64encode(output.getvalue()).decode()}
        return source if parse_source(source) == circuit else None
    except Exception:  # a user's own gate class can fail in any way
        return None


def same_value(key: str, old: Any, new: Any) -> bool:
    """Whether two stored values of an argument mean the same. Of all tables, only that of parameters has an order."""
    if key == "circuit" and "qpy" in old and "qpy" in new:
        return _bound(old) == _bound(new)
    return json.dumps(old, sort_keys=key != "parameters") == json.dumps(new, sort_keys=key != "parameters")


def _bound(source: dict[str, str]) -> tuple[list[str], Any]:
    """Each `Parameter` has a random id, so circuits that were built apart are equal only once they are bound."""
    circuit = parse_source(source)
    values = [1 / (place + 2**0.5) for place in range(circuit.num_parameters)]
    return [parameter.name for parameter in circuit.parameters], circuit.assign_parameters(values)
