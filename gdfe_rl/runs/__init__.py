"""Training, storing, sweeping and reporting."""
