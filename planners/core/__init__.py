"""What the solver, the sets and the backends share: the context of a solve, and their protocols."""
