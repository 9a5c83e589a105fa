"""Gives the tests and the doctests a Numba cache that matches the kernels."""

import hashlib
import os
from pathlib import Path

ROOT = Path(__file__).parent

# Numba notices a change to a kernel's own file, but not to a function that it calls from another.
_compiled = [*ROOT.glob("planners/kernels/*.py"), ROOT / "prmdp_gym/problems/inventory/dynamics.py"]
_sources = b"".join(path.read_bytes() for path in sorted(_compiled))
_cache = ROOT / "build" / f"numba-{hashlib.sha256(_sources).hexdigest()[:12]}"
os.environ.setdefault("NUMBA_CACHE_DIR", str(_cache))
