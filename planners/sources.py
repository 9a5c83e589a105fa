"""Identifies a revision of prmdp by its source, since revisions can share a version number."""

import functools
import hashlib
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable


@functools.cache
def digest(*packages: str) -> str:
    """A hash of the packages' Python files, whatever their location and line endings."""
    files = [entry for name in packages for entry in _hashes(resources.files(name), name)]
    return hashlib.sha256(repr(sorted(files)).encode()).hexdigest()


def _hashes(folder: Traversable, prefix: str) -> Iterator[tuple[str, str]]:
    for entry in folder.iterdir():
        name = f"{prefix}/{entry.name}"
        if entry.name.startswith((".", "__pycache__")):
            continue
        if entry.is_dir():
            yield from _hashes(entry, name)
        elif name.endswith(".py"):
            yield name, hashlib.sha256(entry.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
