"""Playing actions around a policy, and reading what comes back."""

from typing import NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from gdfe_rl.agents.mirrored import mirrored_directions
from gdfe_rl.agents.polynomial import Features
from gdfe_rl.agents.run_inputs import start_actions
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.linear.error_vector import VECTOR, VECTOR_ERROR
from gdfe_rl.quantum.channels import to_entanglement

# Contexts that are looked at before the first action. Looking costs no shots.
_SAMPLE = 2_000
# Below this entanglement fidelity, dividing by its root would only magnify noise.
_LEAST_FIDELITY = 0.2


class StepResult(NamedTuple):
    """What one step of the environment showed.

    Attributes:
        fidelities: The entanglement fidelity F_e of each action.
        residuals: y = h / √F_e, [action, entry]. A turn by x has |h| = sin x, and |y| = 2 sin(x/2) is far straighter.
        noise: The variance that shot noise gives an entry of y.
        std_error: That of one reward.
        mean_variance: The variance of the mean of `fidelities`.
    """

    actions: Array
    fidelities: Array
    residuals: Array
    noise: float
    std_error: float
    mean_variance: float


class Prober:
    """A vector environment whose estimator gives the error vector.

    Attributes:
        contexts: Those of the episodes now open.
        sample: Many more, as the task draws them.
        steps: How many batches were played.
        revision: That of the rules to follow. A journal of revision 1 replays only without the checks added since.
    """

    def __init__(self, env: VectorEnv, rng: np.random.Generator) -> None:
        self._env, self.rng, self.batch, self.steps = env, rng, env.num_envs, 0
        (self.size,) = env.single_action_space.shape or ()
        self.revision: int = getattr(env.unwrapped, "revision", 2)
        drawn = [env.reset()[0] for _ in range(-(-_SAMPLE // self.batch))]
        self.contexts, self.sample = drawn[-1], np.concatenate(drawn)

    def start_weights(self, features: Features) -> Array:
        """Those of the polynomial policy that comes nearest to the run's start: [feature, parameter]."""
        actions, weights = start_actions(self._env), np.zeros((len(features.degrees), self.size))
        weights[0] = actions.mean(axis=0)
        if np.ptp(actions, axis=0).any():
            contexts = self._env.unwrapped.evaluation_contexts  # type: ignore[attr-defined]
            weights += np.linalg.lstsq(features(contexts), actions - weights[0])[0]
        return weights

    def play(self, actions: Array) -> StepResult:
        self.contexts, rewards, _, _, info = self._env.step(actions)
        self.steps += 1
        if VECTOR not in info:
            raise no_vector("this environment's estimator")
        vectors = info[VECTOR]
        dimension = round((vectors.shape[1] + 1) ** 0.5)
        fidelities = to_entanglement(rewards, dimension)
        # A reward's noise is correlated with its vector's, and would bias their ratio. So the fidelities are shrunk
        # towards their mean, by the share of their variance that is shot noise.
        variance = max(float(np.mean(info["std_error"] ** 2)), 1e-18)
        spread = 1 - variance / max(rewards.var(), 1e-24)
        smooth = fidelities.mean() + max(spread, 0) * (fidelities - fidelities.mean())
        roots = np.sqrt(smooth.clip(_LEAST_FIDELITY, 1))[:, None]
        noise = np.mean((info.get(VECTOR_ERROR, 0) / roots) ** 2)
        mean_variance = variance * (1 + 1 / dimension) ** 2 / len(actions)
        return StepResult(actions, fidelities, vectors / roots, max(float(noise), 1e-16), variance**0.5, mean_variance)

    def directions(self) -> Array:
        return mirrored_directions(self.rng, self.batch, self.size)


def no_vector(estimator: str) -> InputError:
    return InputError(
        f"the agent 'gauss-newton' learns from info[{VECTOR!r}], which {estimator} does not give; "
        'use --estimator error-vector, or estimator="error-vector" in Python and in files; amplified gives it too'
    )
