"""Optimal harvest policies for stochastic fisheries.

`assess` a stock or describe a fishery (`Model`, `Diffusion`, `load`), `build` its matrices, `solve`
or `plan`, and check what the policy really earns (`evaluate`, `simulate`, `compare`). The names in
``__all__`` are the whole public interface; the modules they live in are private. Each is imported
on first use.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
