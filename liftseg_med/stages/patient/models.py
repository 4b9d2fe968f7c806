"""The model that the settings name."""

from typing import TYPE_CHECKING

from liftseg_med.errors import UsageError
from liftseg_med.settings.layers import model_path
from liftseg_med.settings.schema import LiftSettings

if TYPE_CHECKING:
    from liftseg_med.lifting.fitted import Model


def find_model(settings: LiftSettings) -> "Model | None":
    """Read it, if they name one.

    Raises:
        UsageError: If it cannot be read, or the settings lack a channel or class that it needs.
    """
    if settings.model is None:
        return None
    from liftseg_med.output.model_file import read_model  # numba is slow to import

    model = read_model(model_path(settings.model))
    own = model.description.preset
    subset = model.description.subset_for(settings.channels)
    for kind, needed, given in (
        ("channels", (subset or own).channels, settings.channels),
        ("classes", own.classes, settings.classes),
    ):
        missing = [name for name in needed if name not in given]
        if missing:
            raise UsageError(
                f"Settings, {kind}: the model {settings.model} needs {' and '.join(missing)}. "
                f"Leave its {kind} as they are, or fit a model without."
            )
    return model
