"""The command that lists what ships, and the keys that each thing takes."""

import inspect
import json
import re
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from gdfe_rl.agents import presets
from gdfe_rl.cli.display import say, say_json, show_table
from gdfe_rl.cli.flags import Json
from gdfe_rl.devices.options import DeviceOptions
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.estimators.registry import BUILT_IN
from gdfe_rl.inputs.names import find_name, unknown
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.inputs.text_files import find_toml, read_toml, shipped_files
from gdfe_rl.tasks import task_files
from gdfe_rl.tasks.spec import TaskSpec


def list_names(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A task, agent or estimator, or a task or preset file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the tasks, agents and estimators, or the keys that --set takes for one of them.

    \b
    Examples:
      gdfe-rl list
      gdfe-rl list ppo-tuned
    """
    tasks, agents = shipped_files(task_files.PACKAGE), shipped_files(presets.PACKAGE)
    if name is None:
        listings = {
            "task": {name: task_files.read_task(name).description for name in tasks},
            "agent": {name: presets.read_preset(name).description for name in agents},
            "estimator": {name: description for name, (_, description) in BUILT_IN.items()},
        }
        if as_json:
            say_json({f"{kind}s": descriptions for kind, descriptions in listings.items()})
            return
        for kind, descriptions in listings.items():
            show_table(descriptions.items(), (kind, "what it is"), right=False)
        say("\n`gdfe-rl list NAME` shows the keys that --set takes for one of them.")
    elif estimator := find_name(name, BUILT_IN):
        schema, description = BUILT_IN[estimator]
        _show_keys(as_json, estimator, description, dict(schema()), meanings(schema), "estimator.")
    elif find_name(name, agents) or (name.lower().endswith(".toml") and _is_preset(name)):
        _show_agent(presets.read_preset(name), as_json)
    elif find_name(name, tasks) or name.lower().endswith(".toml"):
        _show_task(task_files.read_task(name), as_json)
    else:
        raise InputError(f"{unknown('name', name, [*tasks, *agents, *BUILT_IN])}, or the path of a .toml file")


def meanings(*schemas: type) -> dict[str, str]:
    """What the "Attributes:" sections of some classes, and of their bases, say of each field."""
    found = {}
    for kind in (base for schema in schemas for base in reversed(schema.__mro__) if "gdfe_rl" in base.__module__):
        section = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:\n")[2]
        for key, text in re.findall(r"(?m)^    (\w+): (.*(?:\n {8}.*)*)", section):
            found[key] = " ".join(text.replace("`", "").split())
    return found


def _is_preset(path: str) -> bool:
    table = read_toml(find_toml("agent", path, presets.PACKAGE))
    return "algorithm" in table or find_name(table.get("base"), shipped_files(presets.PACKAGE)) is not None


def _show_task(file: TaskSpec, as_json: bool) -> None:
    kind = file.task_class
    values = {key: field.default for key, field in kind.argument_fields().items()} | {"readout_error": 0}
    shared = [*RewardOptions.model_fields, *DeviceOptions.model_fields]
    values = {key: file.arguments.get(key, values[key]) for key in sorted(values, key=lambda key: key in shared)}
    _show_keys(as_json, file.name, file.description, values, meanings(DeviceOptions, RewardOptions, kind))


def _show_agent(preset: presets.Preset, as_json: bool) -> None:
    config = preset.configure(None, {})
    schemas = [presets.AgentConfig, presets.RunKeys, presets.ALGORITHMS.get(config.algorithm, object)]
    values = {"updates": config.updates, "batch": config.batch, **config.hyperparameters}
    values |= {key: value for key, value in preset.run_keys(None, {}) if value is not None}
    _show_keys(as_json, preset.name, preset.description, values, meanings(*schemas), "agent.", tasks=preset.tasks)
    rows = [
        (task, ", ".join(f"{key}={_text(value)}" for key, value in own.items())) for task, own in preset.tasks.items()
    ]
    if rows and not as_json:
        show_table(rows, ("on this task", "it differs by"), right=False)


def _show_keys(
    as_json: bool,
    name: str,
    what: str,
    values: Mapping[str, Any],
    meaning: Mapping[str, str],
    prefix: str = "",
    **more: Any,
) -> None:
    if as_json:
        keys = {
            prefix + key: {"default": _value(value), "meaning": meaning.get(key, "")} for key, value in values.items()
        }
        say_json({"name": name, "description": what, "keys": keys, **more})
        return
    say(f"{name}: {what}" if what else name)
    if values:
        rows = [(prefix + key, _text(value), meaning.get(key, "")) for key, value in values.items()]
        show_table(rows, ("--set", "default", "meaning"), right=False)
    else:
        say("It has no keys of its own; its budget is the task's.")


def _value(value: Any) -> Any:
    """As a file would hold it."""
    value = dict(value) if isinstance(value, Schema) else getattr(value, "name", value)
    return json.loads(json.dumps(value, default=str))


def _text(value: Any) -> str:
    """As one would type it after --set."""
    value = _value(value)
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)
