"""One run: train, store and resume."""
