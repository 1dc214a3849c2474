"""The default method picks whole receiver lines: see `picking.refine`.

Where a corridor needs a first pick from one trace alone, it uses MER.
"""

from fbpick.kernels.methods.mer import WINDOW_PERIODS, attribute

__all__ = ["WINDOW_PERIODS", "attribute"]
