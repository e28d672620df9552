"""The registered tasks, one TOML file each. Installed as `gdfe_rl_tasks`."""
