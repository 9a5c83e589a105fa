"""The Plan, its file, and every other form of policy."""
