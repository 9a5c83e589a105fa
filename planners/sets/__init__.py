"""Ambiguity sets: what nature may choose from. Each supplies its nature, backends and members."""
