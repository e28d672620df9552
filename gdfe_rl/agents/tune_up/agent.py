"""The agent as a run sees it. `docs/tune-up.md` describes the method."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from gdfe_rl.agents.protocol import Findings
from gdfe_rl.agents.run_inputs import mean_start
from gdfe_rl.agents.tune_up.knowledge import from_memory
from gdfe_rl.agents.tune_up.measurements import INFO_KEYS, Forecast, Measurements, Prices
from gdfe_rl.agents.tune_up.schedule import Schedule
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.inputs.schema import Positive, Schema


class TuneUp(Schema):
    """Learns how the error vector and the loss depend on the action, and moves to the least infidelity.

    It needs the estimator `amplified`, and knows nothing of the gate's model.

    Attributes:
        tolerance: It stops once it expects to be within this infidelity of the best that the parameters allow.
    """

    tolerance: Positive

    def accepts_estimator(self, estimator: NamedEstimator) -> None:
        if not set(INFO_KEYS) <= set(getattr(estimator.estimator, "info_keys", ())):
            raise InputError(
                f"the agent 'tune-up' learns from what the estimator 'amplified' reports, and {estimator.name!r} does "
                'not; use --estimator amplified, or estimator="amplified" in Python and in files'
            )

    def accepts_contexts(self, contexts: Array) -> None:
        if len(contexts) > 1:
            raise InputError(
                "the agent 'tune-up' calibrates one gate, and this task's context changes; use the agent "
                "'gauss-newton' or 'ppo-tuned', which learn an action for each context"
            )

    def least_seconds(self, forecast: Forecast, entries: int, earlier: Any) -> float:
        """A first calibration must probe each parameter."""
        return Prices(forecast).seconds(1 if from_memory(earlier, entries) else entries + 1)

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Array]:
        run: Any = env.unwrapped
        lab, start = Measurements(run), mean_start(env)
        earlier = from_memory(getattr(run, "earlier", None), len(start))
        if not earlier and not lab.affords(len(start) + 1):
            raise InputError(
                f"seconds: a first tune-up needs {lab.deep.seconds(len(start) + 1):.1f} s to probe each parameter, and "
                f"{lab.seconds_left:.1f} s are left beside the checks; raise seconds, or start from an earlier run"
            )
        schedule = Schedule(lab, start, earlier, self.tolerance, np.random.default_rng(seed))
        for _ in islice(schedule.run(), updates):
            run.findings = Findings(schedule.action_errors, schedule.inert, schedule.knowledge.as_memory())
            yield schedule.action
