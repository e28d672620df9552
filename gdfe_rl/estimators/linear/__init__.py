"""Estimators that run fixed circuits and weigh the counts."""
