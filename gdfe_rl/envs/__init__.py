"""The batched bandit, and its Gymnasium and Stable-Baselines3 shells."""
