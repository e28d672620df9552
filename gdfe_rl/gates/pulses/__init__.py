"""Transmons with leakage, driven through lines that distort. Times are in ns, and frequencies in rad/ns."""
