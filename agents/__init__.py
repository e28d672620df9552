"""The agent presets, one TOML file each. Installed as `gdfe_rl_presets`."""
