"""Contexts, targets, hidden errors, and the files that describe them."""
