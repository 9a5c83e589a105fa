"""From samples to an Estimate, and to the confidence region around it."""
