"""The Markov chain of one policy under one law: its graph, its values, its totals and its gains."""
