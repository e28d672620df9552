"""The paper's four studies."""
