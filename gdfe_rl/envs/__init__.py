"""The batched bandit, and the Gymnasium and Stable-Baselines3 environments around it."""
