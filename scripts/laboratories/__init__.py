"""Simulated laboratories in real units, and how long their gates take to calibrate."""
