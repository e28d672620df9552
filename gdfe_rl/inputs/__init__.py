"""Reading what people write: numbers, names, files and tables of options."""
