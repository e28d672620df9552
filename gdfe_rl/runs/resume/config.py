"""The configuration with which a run goes on: that of its journal, and the objects that a journal cannot hold."""

import json
from collections.abc import Mapping
from typing import Any

from gdfe_rl.agents.presets import Preset
from gdfe_rl.errors import LOG, InputError, quote
from gdfe_rl.readers.stored_circuits import same_circuit
from gdfe_rl.runs.config import RunConfig, split_changes, stored_agent
from gdfe_rl.runs.resume.journal import Header
from gdfe_rl.runs.stored_arguments import is_code, unstorable_keys
from gdfe_rl.runs.stored_tasks import stored_task
from gdfe_rl.tasks.spec import TaskSpec


def resumed_config(
    header: Header, task: TaskSpec | None, preset: Preset | None, changes: Mapping[str, Any], seed: int | None
) -> RunConfig:
    """Whatever else is given must agree with the journal, since a run cannot change half way."""
    stored, agent = stored_task(header.config), stored_agent(header.config)
    _agree("the seed", header.seed, header.seed if seed is None else seed)
    _agree("the agent", agent.name, (preset or agent).name)
    _agree("the kind of task", stored.kind, (task or stored).kind)
    for_task, for_agent = split_changes(changes)
    objects = unstorable_keys(stored.arguments)
    for key in objects:
        if key not in for_task and key in header.changed:
            raise _missing(key, f"set={{{key!r}: ...}}")
        if key not in for_task and task is None:
            raise _missing(key, "env")
    for key in unstorable_keys(agent.settings):
        if key not in for_agent:
            raise _missing(f"agent.{key}", f"set={{'agent.{key}': ...}}")

    # The environment that is given again does not have the changes that `train` made to it.
    redone = {key: stored.arguments[key] for key in header.changed if task and key not in objects}
    values = {"algorithm": agent.algorithm, "updates": agent.updates, "batch": agent.batch, **agent.settings}
    config = RunConfig.resolve(task or stored, Preset(agent.name, "", values, {}), redone | dict(changes))

    env, new_agent = config.record["env"], config.record["agent"]
    _agree("the clock", stored.clock, env.get("clock", 0))
    for key in stored.arguments | env["arguments"]:
        _agree(key, stored.arguments.get(key), env["arguments"].get(key))
    for key, value in (new_agent | new_agent["settings"]).items():
        if key not in ("name", "settings"):
            _agree(f"agent.{key}", values.get(key), value)
    return RunConfig(stored.name, stored.kind, config.task, config.agent)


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
