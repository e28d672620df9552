"""A run's time: how a budget in seconds is split between the agent and the checks, and what the run will cost."""

import logging
import math
import sys
from dataclasses import replace
from typing import Any

from gdfe_rl.devices.cost import Cost
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.errors import LOG, InputError
from gdfe_rl.runs.checks import SHARE, Checks
from gdfe_rl.runs.config import RunConfig

# What a run says as it starts, at the level INFO. The command line prints it.
START_LOG = logging.getLogger("gdfe_rl.train")
# An estimator that draws its circuits at random may cost a little more than was forecast.
_MARGIN = 1.03


def agent_seconds(seconds: float | None, checks: Checks | None) -> float:
    """What a budget leaves for the agent."""
    if seconds is None:
        return math.inf
    return seconds - min(SHARE * seconds, _MARGIN * checks.planned(SHARE * seconds).seconds) if checks else seconds


def check_budget(config: RunConfig, agent: Any, bandit: Bandit, checks: Checks | None) -> None:
    """Refuse a budget that cannot pay for one update and the checks. The bandit's limit must be the agent's part."""
    if config.seconds is None:
        return
    update, for_checks = _update_seconds(config, agent, bandit), checks.least_seconds if checks else 0.0
    if update <= bandit.meter.limit and for_checks <= SHARE * config.seconds:
        return
    # A larger budget also spends more on the checks and on the readout, so the least one is found by iteration.
    least = _round_up(max(config.seconds, _MARGIN * for_checks / SHARE))
    while True:
        trial = Bandit(config.task, bandit.size)
        trial.meter.limit = agent_seconds(least, checks)
        if (lacking := _MARGIN * _update_seconds(config, agent, trial) - trial.meter.limit) <= 0:
            break
        least = _round_up(least + lacking)
    with_checks = f", and the checks, which may take a quarter of the budget, at least {for_checks:.3g} s"
    fix = "Raise seconds" if chooses_batches(agent) else "Raise seconds, or lower shots or agent.batch"
    raise InputError(
        f"seconds={config.seconds:g} is too little: the least that would do is {least:g} seconds. One update of "
        f"{config.agent.name} takes {update:.3g} s{with_checks * bool(checks)}. {fix}"
    )


def planned_costs(config: RunConfig, agent: Any, bandit: Bandit, checks: Checks | None) -> tuple[int, Cost]:
    """The updates that the run can pay for, and what it then costs in all.

    For an agent that chooses its own batches, each figure is the most that its preset and its budget allow.
    """
    first, limit = bandit.forecast(bandit.size, {}), bandit.meter.limit
    step = bandit.scorer.changed({"mitigate": False}).forecast(bandit.size) if checks else first
    readout, updates = first - step, config.agent.updates
    if not chooses_batches(agent):
        updates = max(_affordable(updates, limit - readout.seconds, step.seconds), 1)
    total = readout + Cost(**{key: value * updates for key, value in vars(step).items()})
    if chooses_batches(agent):
        timing = bandit.meter.timing
        prices = {"calls": timing.call, "circuits": timing.circuit, "shots": timing.shot}
        most: dict[str, Any] = {key: _affordable(getattr(total, key), limit, price) for key, price in prices.items()}
        updates, total = max(min(updates, most["calls"]), 1), replace(total, **most, seconds=min(total.seconds, limit))
    if checks:
        total += replace(checks.planned(SHARE * (config.seconds or math.inf)), rewards=0)
    return updates, total


def chooses_batches(agent: Any) -> bool:
    return hasattr(agent, "least_seconds")


def announce_cost(cost: Cost, seconds: float | None, is_upper_bound: bool) -> None:
    """Nobody should pay for a laboratory unawares, so this is printed where logging is not set up to show it."""
    message = (
        f"Planned, with the checks: {'at most' if is_upper_bound else 'about'} {cost.calls:,} calls, "
        f"{_rough(cost.circuits):,} circuits, {_rough(cost.shots):,} shots and {cost.seconds / 60:,.1f} minutes"
        + (". seconds= sets a budget." if seconds is None else f", under a budget of {seconds:,g} s.")
    )
    if START_LOG.level or LOG.level or START_LOG.isEnabledFor(logging.INFO):
        START_LOG.info(message)
    else:
        print(message, file=sys.stderr)


def _update_seconds(config: RunConfig, agent: Any, bandit: Bandit) -> float:
    if not chooses_batches(agent):
        return bandit.forecast(bandit.size, {}).seconds
    entries, earlier = len(config.task.action_names), config.start and config.start.memory
    return agent.least_seconds(lambda gates, **changes: bandit.forecast(gates, changes), entries, earlier)


def _affordable(wanted: int, seconds: float, price: float) -> int:
    return int(min(wanted, seconds / price)) if price else wanted


def _round_up(seconds: float) -> float:
    """To three digits."""
    digits = 2 - math.floor(math.log10(seconds))
    return round(math.ceil(seconds * 10**digits) / 10**digits, max(digits, 0))


def _rough(count: int) -> int:
    return round(count, 2 - len(str(count)))
