"""Warnings that point at the user's call."""

import sys
import warnings


def warn(message: str) -> None:
    """Issue a RuntimeWarning, attributed to the nearest caller outside this package."""
    level = 2
    while sys._getframe(level - 1).f_globals.get("__name__", "").startswith(f"{__package__}."):
        level += 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
