"""Comparisons of the estimators."""
