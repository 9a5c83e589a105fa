"""Planning for an `Inventory`: simple rules, tuned and judged by compiled simulation."""
