"""Altair charts in the book's style. Once one is drawn, your own have that style too."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
