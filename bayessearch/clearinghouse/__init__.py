"""A price comparison site with an unknown number of firms (An, Baye, Hu, Morgan and Shum 2017)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
