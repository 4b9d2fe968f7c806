"""Training-free segmentation of brain lesions in multichannel MRI.

The names in ``__all__`` are the public Python interface. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from liftseg_med.lifting.filters import color_map, complement_map, gabor_map
    from liftseg_med.lifting.scan import Scan
    from liftseg_med.solver.segmentation import Result, solve

__version__ = "0.1.0"
__all__ = ["Result", "Scan", "__version__", "color_map", "complement_map", "gabor_map", "solve"]

# Imported on first use, so that `liftseg-med --help` does not wait for the scientific stack.
_HOMES = {"Result": "solver.segmentation", "solve": "solver.api", "Scan": "lifting.scan"}
_HOMES |= dict.fromkeys(["color_map", "complement_map", "gabor_map"], "lifting.filters")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
