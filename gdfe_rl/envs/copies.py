"""While an agent learns, only the environment that its run counts may give rewards of the run's task."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from gdfe_rl.errors import InputError

if TYPE_CHECKING:
    from gdfe_rl.envs.bandit import Bandit

_HOW_TO_PAY = (
    "its rewards would not be counted. Step the environment that learn() was given; for SB3, pass it alone to "
    "gdfe_rl.make_sb3_env. For another batch, set agent.batch or call env.unwrapped.measure(actions)"
)
# The bandits of the runs whose agents are at work in this thread. An agent may start a run of its own.
_running: ContextVar[tuple["Bandit", ...]] = ContextVar("running", default=())


@contextmanager
def agent_running(bandit: "Bandit") -> Iterator[None]:
    """Marks the time in which a run's agent has control."""
    token, bandit.agent_is_running = _running.set((*_running.get(), bandit)), True
    try:
        yield
    finally:
        bandit.agent_is_running = False
        _running.reset(token)


def check_copy(bandit: "Bandit") -> None:
    if bandit.agent_is_running:
        raise InputError(f"an agent may not copy its run's environment: {_HOW_TO_PAY}")


def check_counted(bandit: "Bandit") -> None:
    """Refuse a step of another environment of the run's task, such as one that the agent made by its name."""
    if (run := run_of(bandit)) is not None and run is not bandit:
        raise InputError(f"an agent may not step a second environment of its run's task: {_HOW_TO_PAY}")


def run_of(bandit: "Bandit") -> "Bandit | None":
    """The bandit of a run on the same gate whose agent is at work, if there is one."""
    same = (run for run in _running.get() if run is bandit or run.task.has_gate_of(bandit.task))
    return next(same, bandit if bandit.agent_is_running else None)
