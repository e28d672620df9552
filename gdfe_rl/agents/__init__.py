"""Learning algorithms and the presets that configure them."""
