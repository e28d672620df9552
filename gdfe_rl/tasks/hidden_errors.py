"""How every task draws its hidden errors."""

import numpy as np

from gdfe_rl.arrays import Array


def signed_sizes(rng: np.random.Generator, *shape: int) -> Array:
    """Sizes from a half to one with a random sign, so that no instance is right by luck."""
    return rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape)
