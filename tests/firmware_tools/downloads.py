"""What tests fetch from the package registries, kept outside the tree between runs."""

import fcntl
import hashlib
import os
import shutil
from pathlib import Path

CACHE = Path(os.environ.get("EDGE_TEST_CACHE", Path.home() / ".cache" / "edge-bci-tests"))


def cached(name, fill, key=None):
    """A folder that `fill` fills once for each `key`."""
    if key is not None:
        name += "-" + hashlib.sha256(repr(key).encode()).hexdigest()[:8]
    folder, partial = CACHE / name, CACHE / f"{name}.part"
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            fill(partial)
            partial.rename(folder)
    return folder
