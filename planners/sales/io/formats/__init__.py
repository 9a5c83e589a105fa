"""Read each file format, and DataFrames, into the same grid of strings: a `Sheet`."""
