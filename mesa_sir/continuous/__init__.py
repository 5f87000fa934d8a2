"""The ODE, the maps, the PDEs and the density automata: arrays in, arrays out, and no Mesa."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
