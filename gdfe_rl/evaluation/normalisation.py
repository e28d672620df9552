"""Whether an environment normalises observations as an SB3 model's training environment did.

A model that is still in training knows its `VecNormalize`. A loaded one has lost it, but keeps its last observations
as it saw them, and some raw ones. The raw ones are the first of its training if it is on-policy; if it is off-policy,
they are the last ones behind `VecNormalize`, and the last but one without it.
"""

from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.envs.unwrap import bandits, is_sb3, transforming_wrappers, wrapper_chain
from gdfe_rl.tasks.task import Task

_MISSING = "This model was trained behind VecNormalize, but this environment does not normalise its observations"
_ADDED = "This model was trained on raw observations, but this environment's VecNormalize normalises them"
_OTHER = (
    "This environment's VecNormalize does not have the statistics that the model was trained with "
    "(VecNormalize.load and sync_envs_normalization restore them)"
)
# Normalised observations that differ by less than this count as the same.
_TOLERANCE = 0.02
# An observation counts as a context if it is this close to one of many that are drawn, as a share of their range.
_CLOSE, _DRAWS = 0.05, 5_000


def normalisation_mismatch(model: Any, env: Any) -> str | None:
    """A sentence on how `env` differs from the model's training environment, if it can be seen to."""
    if not hasattr(model, "get_vec_normalize_env"):
        return None
    given = next((each for each in wrapper_chain(env) if is_sb3(each, "VecNormalize") and each.norm_obs), None)
    trained, seen, raw = model.get_vec_normalize_env(), model._last_obs, model._last_original_obs
    if given and given is not trained and _is_fresh(given, model):
        return _ADDED if raw is None else _OTHER
    if trained and trained.norm_obs:
        if not given:
            return _MISSING
        if seen is None and _is_fresh(given, model):  # loaded into a new one
            return _OTHER
        return None if given is trained or _same_statistics(trained, given) else _OTHER
    if raw is None or (seen is not None and model.env is not None):
        is_trained = model.num_timesteps or hasattr(model, "action_names")  # `load_policy` sets the second
        return _ADDED if given and is_trained else None
    return _mismatch_of_loaded(model, env, given)


def _mismatch_of_loaded(model: Any, env: Any, given: Any) -> str | None:
    task, seen, raw = bandits(env)[0].task, model._last_obs, model._last_original_obs
    is_off_policy = hasattr(model, "learning_starts")
    if given and is_off_policy and seen is not None:
        return None if _close(given.normalize_obs(raw), seen) else _OTHER
    if seen is None or set(transforming_wrappers(env)) - {"VecNormalize"} or not _are_contexts(raw, task):
        has_none = not any(is_sb3(each, "VecNormalize") for each in wrapper_chain(env))
        return _MISSING if has_none and not is_off_policy else None
    if not given:
        return None if _are_contexts(seen, task) else _MISSING
    unclipped = seen[(np.abs(seen) < given.clip_obs).all(axis=1)]
    return None if _are_contexts(given.unnormalize_obs(unclipped), task) else _OTHER


def _is_fresh(normaliser: Any, model: Any) -> bool:
    """Whether it has seen no more than the observations of one reset, and fewer than the model."""
    return all(each.count < min(normaliser.num_envs + 1, model.num_timesteps) for each in _parts(normaliser.obs_rms))


def _same_statistics(first: Any, second: Any) -> bool:
    """Whether they make the same of observations that lie a standard deviation either side of the mean."""
    for mine, other in zip(_parts(first.obs_rms), _parts(second.obs_rms), strict=False):
        observations = mine.mean + np.multiply.outer([-1, 1], np.sqrt(mine.var))
        if not _close(first._normalize_obs(observations, mine), second._normalize_obs(observations, other)):
            return False
    return True


def _close(first: Any, second: Any) -> bool:
    pairs = zip(_parts(first), _parts(second), strict=False)
    return all(np.allclose(one, other, rtol=0, atol=_TOLERANCE) for one, other in pairs)


def _parts(value: Any) -> list[Any]:
    """Observations and their statistics may be dictionaries."""
    return [value[key] for key in sorted(value)] if isinstance(value, dict) else [value]


def _are_contexts(observations: Array, task: Task) -> bool:
    if np.shape(observations)[1:] != task.contexts.shape[1:]:
        return False
    contexts = np.vstack([task.contexts, task.draw_contexts(np.random.default_rng(0), _DRAWS)])
    tolerance = _CLOSE * np.ptp(contexts, axis=0) + 1e-4 * np.abs(contexts).max(axis=0) + 1e-9
    return all((np.abs(contexts - row) <= tolerance).all(axis=1).any() for row in observations[:100])
