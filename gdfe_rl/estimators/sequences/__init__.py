"""Estimators that fit the decay of random sequences."""
