"""The benchmark: its rules, its baselines and an entry's rank."""
