"""The configuration with which a run goes on: that of its journal, and the objects that a journal cannot hold."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gdfe_rl.agents.presets import Preset
from gdfe_rl.errors import LOG, InputError, quote
from gdfe_rl.readers.stored_circuits import same_circuit
from gdfe_rl.runs.config import RunConfig, read_seconds, split_changes, stored_agent, stored_budget_and_start
from gdfe_rl.runs.resume.journal import Header
from gdfe_rl.runs.start import with_start
from gdfe_rl.runs.stored_arguments import is_code, unstorable_keys
from gdfe_rl.runs.stored_tasks import stored_task
from gdfe_rl.tasks.spec import TaskSpec


def resumed_config(
    header: Header,
    task: TaskSpec | None = None,
    preset: Preset | None = None,
    changes: Mapping[str, Any] | None = None,
    seed: int | None = None,
    seconds: Any = None,
    start: Any = None,
) -> RunConfig:
    """None stands for an argument that was left out. All others must agree with the journal."""
    stored, agent = stored_task(header.config), stored_agent(header.config)
    budget, stored_start = stored_budget_and_start(header.config)
    for_task, for_agent, seconds = split_changes(changes or {}, seconds)
    _agree("the seed", header.seed, header.seed if seed is None else seed)
    _agree("the agent", agent.name, (preset or agent).name)
    _agree("the kind of task", stored.kind, (task or stored).kind)
    _agree("seconds", budget, budget if seconds is None else read_seconds(seconds))
    for key in sorted(stored.unstored - for_task.keys()):
        if key in header.changed or task is None:
            raise _missing(key, f"set={{{key!r}: ...}}" if key in header.changed else "env")
    for key in unstorable_keys(agent.hyperparameters):
        if key not in for_agent:
            raise _missing(f"agent.{key}", f"set={{'agent.{key}': ...}}")
    values = {"algorithm": agent.algorithm, "updates": agent.updates, "batch": agent.batch, **agent.hyperparameters}
    given = {}
    if unstorable_keys({"algorithm": agent.algorithm}):
        if preset is None:
            raise _missing("the agent", "agent=a_new_one")
        given = {"algorithm": preset.values["algorithm"]}

    spec = stored if task is None else _as_trained(task, stored, header.changed)
    config = RunConfig.resolve(spec, Preset(agent.name, values=values | given), changes or {})
    env, new_agent = config.record["env"], config.record["agent"]
    _agree("the clock", stored.clock, env.get("clock", 0))
    for key in stored.arguments | env["arguments"]:
        _agree(key, stored.arguments.get(key), env["arguments"].get(key))
    for key, value in (new_agent | new_agent["settings"]).items():
        if key not in ("name", "settings"):
            _agree(f"agent.{key}", values.get(key), value)
    if restart := with_start(config, start).start:
        _agree("the start", stored_start and stored_start.values, restart.values)
    return replace(config, name=stored.name, seconds=budget, start=stored_start)


def _as_trained(task: TaskSpec, stored: TaskSpec, changed: list[str]) -> TaskSpec:
    """An environment that is given again lacks what the preset brought, and the changes that `train` made."""
    kept = {key: value for key, value in stored.arguments.items() if key not in stored.unstored}
    from_preset = [None if key in stored.chosen else kept.get(key) for key in ("estimator", "shots")]
    return task.with_defaults(*from_preset).changed({key: kept[key] for key in changed if key in kept})


def _agree(key: str, old: Any, new: Any) -> None:
    if key == "circuit":
        if not same_circuit(old, new):
            raise InputError("the circuit is not the one that the run began with; leave env out, or start a new run")
        return
    # Of all tables, only that of parameters has an order.
    if json.dumps(old, sort_keys=key != "parameters") == json.dumps(new, sort_keys=key != "parameters"):
        return
    if not (is_code(old) and is_code(new)):
        raise InputError(
            f"{key} is {quote(new)}, and the run began with {quote(old)}. A run cannot change half way; "
            "leave that out, or start a new run"
        )
    # A mended function, or a sampler on a new session, may well have another name.
    LOG.warning("%s is %s, and the run began with %s", key, quote(new), quote(old))


def _missing(key: str, argument: str) -> InputError:
    return InputError(
        f"{key} was a Python object, which a run folder cannot hold. "
        f"Give it again from Python: gdfe_rl.train({argument}, resume=folder)"
    )
