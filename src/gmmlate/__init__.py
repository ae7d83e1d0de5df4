"""What does a GMM estimate average when effects differ, and what would a target of your own give?

The public interface is the names in ``__init__.pyi`` and in ``gmmlate.exhibits``. Other submodules are not part of it.
"""

import lazy_loader

__version__ = "0.2.0"

# Each name is imported at its first use, so that `gmmlate --help` does not wait for pandas and SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
