"""Describe an SIR epidemic once, run it by every method, and see how far they differ and why."""

import lazy_loader

from mesa_sir.support import display as _display

_display.spell_out_symbols()

# The names are listed in __init__.pyi. Each is imported on first use, so that the command line
# starts at once and the equations load without Mesa.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
