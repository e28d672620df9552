"""Pictures of runs, and the fonts that reports share with them."""
