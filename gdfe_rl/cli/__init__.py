"""The `gdfe-rl` command: argument parsing and printing only."""
