"""Statistics, tables, plots and the page that sum up many runs."""
