"""Estimators by name, by table, by import path or as objects."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.estimators.amplified.estimator import Amplified
from gdfe_rl.estimators.dfe.importance_sampling import GroupedDFE, StandardDFE
from gdfe_rl.estimators.linear.cafe import Cafe
from gdfe_rl.estimators.linear.error_vector import ErrorVector
from gdfe_rl.estimators.linear.min_variance import MinVarianceDFE
from gdfe_rl.estimators.sequences.xeb_orbit import Orbit, Xeb
from gdfe_rl.inputs.names import call_factory, find_name, is_import_path, unknown
from gdfe_rl.inputs.schema import Schema


class Exact(Schema):
    """The true fidelity at no cost, for debugging agents. The scorer reads it off the device."""


BUILT_IN: dict[str, tuple[type[Schema], str]] = {
    "grouped": (GroupedDFE, "the paper's DFE, with jointly grouped Pauli pairs"),
    "standard": (StandardDFE, "DFE with one Pauli pair per draw"),
    "min-variance": (MinVarianceDFE, "fixed circuits, weighted for the least variance"),
    "error-vector": (ErrorVector, "the fidelity, and the coherent error along each Pauli"),
    "amplified": (Amplified, "the fidelity and the coherent errors, fitted to repeats of the gate"),
    "cafe": (Cafe, "survival of two-design states after the ideal inverse"),
    "xeb": (Xeb, "the decay of the cross-entropy of random sequences"),
    "orbit": (Orbit, "the decay of the survival of inverted random sequences"),
    "exact": (Exact, "the true fidelity at no cost, for debugging"),
}


@dataclass(frozen=True)
class NamedEstimator:
    """An estimator, with the name that messages use and the table that a run stores, if it has one."""

    name: str
    estimator: Any
    table: dict[str, Any] | None

    @property
    def is_plug_in(self) -> bool:
        """Whether it is a user's, and so may remember something from one estimate to the next."""
        return self.table is None or self.name not in BUILT_IN

    def renewed(self) -> "NamedEstimator":
        """Made anew from its table. An object that a user handed over stays the one that is used."""
        return self if self.table is None else choose_estimator(self.table)

    def copied(self) -> "NamedEstimator":
        """One whose use leaves this one as it is, as far as the object can be copied."""
        if self.table is not None:
            return self.renewed()
        try:
            return replace(self, estimator=copy.deepcopy(self.estimator))
        except (TypeError, RuntimeError, copy.Error):  # it holds a file, a lock or the like
            return replace(self, estimator=copy.copy(self.estimator))


def choose_estimator(value: Any) -> NamedEstimator:
    """Resolve a name, `package.module:factory`, a table of either with its options, or an object."""
    if isinstance(value, NamedEstimator):
        return value
    if isinstance(value, str | dict):
        options = {"name": value} if isinstance(value, str) else dict(value)
        name = options.pop("name", "grouped")
        if is_import_path(name):
            return _plug_in(name, call_factory(name, **options), {"name": name, **options})
        if (found := find_name(name, BUILT_IN)) is None:
            raise InputError(f"{unknown('estimator', name, BUILT_IN)}, or package.module:factory")
        with error_prefix(found):
            value = BUILT_IN[found][0](**options)
    for name, (kind, _) in BUILT_IN.items():
        if type(value) is kind:
            return NamedEstimator(name, value, {"name": name, **value.model_dump()})
    return _plug_in(type(value).__name__, value, None)


def with_estimator(changes: Mapping[str, Any], estimator: Any) -> dict[str, Any]:
    """Changes to a task's arguments, joined by an estimator that was given by itself."""
    if estimator is None:
        return dict(changes)
    if "estimator" in changes:
        raise InputError("the estimator is given twice, by itself and among the settings; keep one")
    return {**changes, "estimator": estimator}


def _plug_in(name: str, estimator: Any, table: dict[str, Any] | None) -> NamedEstimator:
    if isinstance(estimator, type):
        raise InputError(f"got the class {estimator.__name__}; expected an instance, {estimator.__name__}()")
    if not any(callable(getattr(estimator, method, None)) for method in ("compile", "compile_family")):
        raise InputError(
            f"{name!r} ({quote(estimator)}) lacks the method compile(target, budget, mitigation); expected an "
            f"object that has it, package.module:factory, or one of {', '.join(BUILT_IN)}"
        )
    return NamedEstimator(name, estimator, table)
