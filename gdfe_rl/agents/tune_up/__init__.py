"""The agent `tune-up`, which calibrates one gate in few calls of a laboratory."""
