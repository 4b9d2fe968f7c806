"""Why a request is not met. The page drops a refused change, and keeps one that has to wait."""

from liftseg_med.errors import InputError

NO_LABELS = "This patient has no labels now. If a run is going on, they will be back after it."


class Unknown(InputError):
    """The folder has no such patient or channel."""


class Conflict(InputError):
    """What the page knows is out of date."""


class Unavailable(InputError):
    """It may work later."""
