"""What users' programs may rely on. Add lines to public_interface.txt; never change or remove one."""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import gymnasium as gym
import typer.main
from helpers import TASKS
from pydantic import BaseModel

import gdfe_rl
from gdfe_rl.agents.presets import ALGORITHMS, PACKAGE
from gdfe_rl.cli.commands import app
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.envs.bandit import HasBandit
from gdfe_rl.envs.vector import CalibrationVectorEnv
from gdfe_rl.estimators.check import CheckCase, EstimatorCheck, VectorCase
from gdfe_rl.estimators.registry import BUILT_IN
from gdfe_rl.inputs.text_files import shipped_files
from gdfe_rl.reports.benchmark.run import BenchmarkResult
from gdfe_rl.reports.benchmark.standing import Standing
from gdfe_rl.reports.entries import Entry, Interval
from gdfe_rl.reports.ranks import Rank
from gdfe_rl.reports.report import Report
from gdfe_rl.runs.store.folder import Summary
from gdfe_rl.sweeps.plan import SweepFile
from gdfe_rl.sweeps.sweep import SweepResult
from gdfe_rl.tasks.task import Task
from gdfe_rl.tasks.task_files import KINDS, read_task

# Users do not import these, but public functions return them.
RESULTS = [
    BenchmarkResult,
    CheckCase,
    Cost,
    Entry,
    EstimatorCheck,
    Experiment,
    Interval,
    Rank,
    Report,
    Standing,
    Summary,
    SweepResult,
    VectorCase,
]
# Members of public classes that only the package itself calls.
INTERNAL = ("Readout.matrices", "Settings.uses")


def arguments(label, function):
    """A line for each, with its place if it can be given by position, so that adding one changes no line."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, parameter in enumerate(parameters):
        bare = str(parameter.replace(annotation=parameter.empty))
        yield f"{label}({f'{place}: ' * (parameter.kind == parameter.POSITIONAL_OR_KEYWORD)}{bare})"


def fields(label, schema):
    for name, field in (schema.argument_fields() if issubclass(schema, Task) else schema.model_fields).items():
        default = field.get_default(call_default_factory=True)
        yield f"{label}.{name}" + ("" if field.is_required() else f" = {getattr(default, 'name', default)!r}")


def members(kind):
    label = kind.__name__
    if issubclass(kind, BaseModel):
        yield from fields(label, kind)
    elif dataclasses.is_dataclass(kind):
        yield from (f"{label}.{field.name}" for field in dataclasses.fields(kind) if not field.name.startswith("_"))
    elif issubclass(kind, gym.Env | gdfe_rl.Settings | gdfe_rl.Calibration | gdfe_rl.Together):
        yield from arguments(label, kind)
    yield from (f"{label}.{name}" for name in getattr(kind, "_fields", ()))
    for name, member in vars(kind).items():
        if name.startswith("_") or f"{label}.{name}" in INTERNAL:
            continue
        if isinstance(member, property | cached_property):
            yield f"{label}.{name}"
        elif isinstance(member, classmethod) or inspect.isfunction(member):
            yield from list(arguments(f"{label}.{name}", getattr(kind, name))) or [f"{label}.{name}()"]


def interface():
    for name in gdfe_rl.__all__:
        yield name
        value = getattr(gdfe_rl, name)
        yield from members(value) if inspect.isclass(value) else arguments(name, value)
    for kind in RESULTS:
        yield from members(kind)
    yield from (line.replace("HasBandit", "env") for line in members(HasBandit))
    for name in ("measure", "forecast"):
        yield from arguments(f"vector env.{name}", getattr(CalibrationVectorEnv, name))
    yield from (f"task {name}" for name in gym.registry if name.startswith("gdfe_rl/"))
    yield from (f"task {task}: {key} = {value}" for task in TASKS for key, value in read_task(task).arguments.items())
    shared = list(fields("task", Task))
    yield from shared
    for name, kind in KINDS.items():
        yield from (line.replace("task", f"kind {name}", 1) for line in fields("task", kind) if line not in shared)
    yield from (f"preset {name}" for name in shipped_files(PACKAGE))
    for name, (kind, _) in BUILT_IN.items():
        yield f"estimator {name}"
        yield from fields(f"estimator {name}", kind)
    for name, kind in ALGORITHMS.items():
        yield f"algorithm {name}"
        yield from fields(f"algorithm {name}", kind)
    yield from fields("sweep file", SweepFile)
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        yield f"gdfe-rl {name}".strip()
        for place, parameter in enumerate(command.params):
            flag = parameter.opts[0] if parameter.opts[0].startswith("-") else f"{place}: {parameter.metavar}"
            yield " ".join(f"gdfe-rl {name} {flag} = {parameter.default}".split())


def test_nothing_pinned_has_changed_and_nothing_public_is_unpinned():
    pinned = Path(__file__).with_name("public_interface.txt").read_text("utf-8").splitlines()
    assert set(interface()) == set(pinned)
