"""Dynamic selection of consumers in a panel of prices (Blevins and Senney 2019)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
