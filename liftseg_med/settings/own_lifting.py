"""Finding the function that a user names in `lifting: package.module:function`."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from pkgutil import resolve_name

from liftseg_med.errors import UsageError


@dataclass(frozen=True)
class OwnLifting:
    folder: str | None  # to import its package from
    source: bytes  # of its module


def import_lifting(name: str) -> Callable[..., object]:
    """The function of this name. Raises UsageError if none can be imported."""
    try:
        function = resolve_name(name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise UsageError(
            f"lifting: {name} cannot be imported ({error}). Install its package, or "
            "start in the folder that holds it."
        ) from None
    if not callable(function):
        raise UsageError(f"lifting: {name} is not a function. Name one that is.")
    return function


def find_own_lifting(lifting: str, working_folder: Path) -> OwnLifting | None:
    """Make a user's lifting importable, also from their folder. None for a built-in one."""
    if ":" not in lifting:
        return None
    module = lifting.split(":")[0]
    package = module.split(".")[0]
    candidates = [str(working_folder / entry) for entry in (*sys.path, ".")]
    folder = next((path for path in candidates if PathFinder.find_spec(package, [path])), None)
    if folder and folder not in sys.path:
        sys.path.append(folder)

    import_lifting(lifting)
    file = getattr(sys.modules[module], "__file__", None)
    return OwnLifting(folder, Path(file).read_bytes() if file else b"")
