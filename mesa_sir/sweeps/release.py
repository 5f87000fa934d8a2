"""What a run's results depend on besides its settings: this package's code and its libraries."""

import hashlib
import sys
from pathlib import Path

import mesa
import numba
import numpy as np
import scipy

Release = dict[str, str]
"""A digest under "code", and the versions of Python and of each library under their names."""


def _code_digest() -> str:
    """The package's version number can stay the same while its code changes, and this cannot."""
    root = Path(__file__).parent.parent
    names = sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py"))
    digest = hashlib.sha256()
    for name in names:
        if "/." not in f"/{name}":  # editors keep hidden copies
            source = (root / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode() + b"\0" + source + b"\0")
    return digest.hexdigest()[:20]


THIS_RELEASE: Release = {
    "code": _code_digest(),
    "python": f"{sys.version_info.major}.{sys.version_info.minor}",
    **{library.__name__: library.__version__ for library in (mesa, np, scipy, numba)},
}
"""It is read on import, since a process keeps the code that it loaded through an upgrade."""


def contrast(other: Release) -> str:
    """What another release has in place of this one's, as in "numpy 2.1.0 instead of 2.2.0"."""
    phrases = [
        f"{name} {other[name]} instead of {ours}"
        for name, ours in THIS_RELEASE.items()
        if name != "code" and other.get(name, ours) != ours
    ]
    if other.get("code") != THIS_RELEASE["code"]:
        phrases.insert(0, "another release of mesa_sir")
    return ", ".join(phrases)
