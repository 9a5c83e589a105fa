"""Ready-made models: the newsvendor and the admission queue."""
