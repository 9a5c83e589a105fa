"""The Plan, its file format, and how it reads observations."""
