"""Segmentation of brain lesions in multichannel MRI.

The names in ``__all__`` are the public Python interface. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from liftseg_med.installation import explain_missing_library, snakefile

if TYPE_CHECKING:
    from liftseg_med.api import Segmentation, read_results, score, segment
    from liftseg_med.errors import InputError
    from liftseg_med.lifting.filters import color_map, complement_map, gabor_map
    from liftseg_med.lifting.scan import Scan
    from liftseg_med.solver.segmentation import Result, solve

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "Scan",
    "Segmentation",
    "__version__",
    "color_map",
    "complement_map",
    "gabor_map",
    "read_results",
    "score",
    "segment",
    "snakefile",
    "solve",
]

# Each is imported on first use, so that `liftseg-med --help` need not wait for NumPy.
_MODULES = {
    "InputError": "errors",
    "Result": "solver.segmentation",
    "Scan": "lifting.scan",
    "Segmentation": "api",
    "color_map": "lifting.filters",
    "complement_map": "lifting.filters",
    "gabor_map": "lifting.filters",
    "read_results": "api",
    "score": "api",
    "segment": "api",
    "solve": "solver.segmentation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with explain_missing_library():
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
