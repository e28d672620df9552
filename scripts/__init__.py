"""Studies and benchmarks, each run as `python -m scripts.FOLDER.NAME`."""
