"""Estimators turn counts into fidelities."""
