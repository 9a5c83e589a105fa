"""Whether the extra `rl` is installed."""

import importlib.util


def has_rl() -> bool:
    try:
        return importlib.util.find_spec("stable_baselines3") is not None
    except ImportError:
        return False


def require_rl() -> None:
    if not has_rl():
        raise ImportError(
            "RL agents need stable-baselines3, which comes with the extra `rl`: "
            'run pip install ".[rl]" in prmdp\'s folder'
        )
