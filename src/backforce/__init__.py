"""Estimate loads and responses from a few sensors, and predict and verify the errors.

The names in `__init__.pyi` are the public interface, and the modules behind them are private.
Each name loads on first use, so that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
