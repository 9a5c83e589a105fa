import hashlib
import os
from pathlib import Path

from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

# Numba notices a change to a kernel's own file, but not to a function that it calls from another.
_sources = b"".join(path.read_bytes() for path in sorted((ROOT / "planners/kernels").glob("*.py")))
_cache = ROOT / "build" / f"numba-{hashlib.sha256(_sources).hexdigest()[:12]}"
os.environ.setdefault("NUMBA_CACHE_DIR", str(_cache))

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("PRMDP_EXAMPLES", "25")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
