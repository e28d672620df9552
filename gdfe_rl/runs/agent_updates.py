"""Reading what an agent's `learn` yields."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple, cast

import numpy as np

from gdfe_rl import limits
from gdfe_rl.agents.presets import AgentConfig
from gdfe_rl.agents.protocol import Agent
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.errors import LOG, DeviceInputError, InputError, LaboratoryError, RunError, error_line, quote
from gdfe_rl.inputs.users_lines import users_line
from gdfe_rl.runs.metered import RunEnv, check_finite
from gdfe_rl.runs.store.folder import HISTORY_COLUMNS
from gdfe_rl.runs.store.policies import Snapshot, snapshot


class Update(NamedTuple):
    """A policy, and the agent's own figures that came with it."""

    policy: Snapshot
    figures: dict[str, float]


def agent_updates(config: AgentConfig, agent: Agent, env: RunEnv, bandit: Bandit, seed: int) -> Generator[Update]:
    """Let an agent learn. Its own errors become `RunError`s that name their file and line."""
    name, columns = config.name, set[str]()
    try:
        for update in _yielded(name, agent.learn(env, config.updates, seed)):
            has_figures = isinstance(update, tuple) and len(update) == 2 and isinstance(update[1], Mapping)
            policy, figures = update if has_figures else (update, {})
            if policy is None:
                raise InputError(f"the agent {name!r} yielded None; learn() must yield its policy after each update")
            check_finite(policy)
            figures = {key: _read_figure(name, key, value) for key, value in figures.items()}
            if len(columns := columns | figures.keys()) > limits.AGENT_FIGURES:
                raise InputError(
                    f"the agent {name!r} yielded more than the limit of {limits.AGENT_FIGURES} kinds of figure; "
                    "give a figure the same name in every update"
                )
            yield Update(snapshot(policy, bandit), figures)
    except (InputError, RunError) as error:
        if (place := users_line(error)) and not isinstance(error, DeviceInputError | LaboratoryError):
            error.add_note(f"The agent was at {place}")
        raise
    except Exception as error:
        place = f", at {place}" if (place := users_line(error)) else ""
        raise RunError(f"the agent {name!r} failed ({error_line(error)}){place}") from error


def _yielded(name: str, result: Any) -> Iterator[Any]:
    """The entries of what `learn` gave, which may be a generator or a list of policies, but not one policy."""
    returned = InputError(
        f"learn() of the agent {name!r} ends with `return`, where it must `yield` its policy after each update"
    )
    if not isinstance(result, Iterable) or isinstance(result, Mapping) or getattr(result, "ndim", None) in (0, 1):
        raise returned
    if isinstance(result, list | tuple) and any(isinstance(entry, Number | Mapping) for entry in result):
        raise returned
    if (yield from cast(Generator[Any, None, Any], result)) is not None:
        LOG.warning("learn() of the agent %r ends with `return`, whose value is not used; `yield` it instead", name)


def _read_figure(name: str, key: Any, value: Any) -> float:
    if not isinstance(key, str) or not key[:1].isalpha() or not key.isprintable() or key in HISTORY_COLUMNS:
        raise InputError(
            f"the agent {name!r} yielded a figure named {quote(key)}; rename it to text that starts with a letter and "
            f"is none of {', '.join(HISTORY_COLUMNS)}"
        )
    try:
        return np.nan if value is None else float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"the agent {name!r} yielded {quote(value)} as {key!r}; expected one number") from None
