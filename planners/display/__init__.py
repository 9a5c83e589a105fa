"""Text, figures and progress lines for people to read."""
