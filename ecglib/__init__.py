"""The library behind the book. For research and teaching: not a medical device."""

import lazy_loader

# Each package lists its names in __init__.pyi, and imports one on first use. So the command
# starts without SciPy, and `interpret` without PyTorch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
