"""Seeds: every run has one plain integer, which replays it."""

import secrets
from typing import Any

import numpy as np

from mesa_sir.errors import InputError, brief

Seed = int | str | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
"""What `rng=` takes."""

_BITS = 48  # few enough digits to survive a spreadsheet or a float column


def as_seed(source: Any) -> int:
    """An integer from a number, typed text, a NumPy generator or seed sequence, or None."""
    if source is None:
        return secrets.randbits(_BITS)
    if isinstance(source, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(source).integers(2**_BITS))
    try:
        seed = int(source)
        whole = isinstance(source, str) or (seed == source and not isinstance(source, bool))
    except (TypeError, ValueError, OverflowError):
        seed = 0
        whole = False
    if not whole or seed < 0:
        raise InputError(f"seed={brief(source)}: must be a whole number, 0 or more")
    return seed if seed < 2**63 else as_seed(np.random.SeedSequence(seed))


def one_seed(seed: object, rng: object) -> object:
    """Whichever of the two keywords was given."""
    if seed is not None and rng is not None:
        raise InputError(f"seed={brief(seed)} and rng={brief(rng)} mean the same; give one")
    return seed if rng is None else rng


def run_seed(root: int, run: int) -> int:
    """The seed of one run among many. Run 0 has the root itself, so one run replays any row."""
    if run == 0:
        return root
    state = np.random.SeedSequence(root, spawn_key=(run,)).generate_state(1, np.uint64)
    return int(state[0]) >> (64 - _BITS)
