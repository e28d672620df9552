"""The journal of an unfinished run, and its replay."""
