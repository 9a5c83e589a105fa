"""Ready-made models: inventories, the admission queue and Jack's car rental."""
