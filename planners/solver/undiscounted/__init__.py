"""The algorithms behind total and average reward. docs/algorithms.md gives an overview."""
