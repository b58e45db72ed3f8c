"""Where compiled code is kept between runs."""

from __future__ import annotations

import functools
import hashlib
import os
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_KERNEL_FOLDERS = ("simd", "sampling", "lattice", "formulas", "models", "schemes")


@functools.cache
def source_digest(package: Path = _PACKAGE) -> str:
    """A hash of all kernel sources: Numba's own cache misses edits in imported files."""
    digest = hashlib.sha256()
    for folder in _KERNEL_FOLDERS:
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


@functools.cache
def cache_root() -> Path | None:
    """The first usable place, or None. It is never inside the install, which may be read-only."""
    named = os.environ.get("MPILANGEVIN_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    if named and _is_writable(Path(named)):
        return Path(named)
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home_cache.is_absolute() and _is_writable(home_cache / "mpilangevin"):
        return home_cache / "mpilangevin"
    scratch = Path(os.environ.get("TMPDIR", "/tmp")) / f"mpilangevin-{os.getuid()}"
    # Cached code gets executed, so a folder in a shared place must be our own.
    if _is_writable(scratch) and scratch.lstat().st_uid == os.getuid():
        return scratch
    return None


def _is_writable(folder: Path) -> bool:
    """Asks, and does not try: thousands of ranks making files would load a shared disk."""
    try:
        if not folder.is_dir():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK | os.X_OK)
