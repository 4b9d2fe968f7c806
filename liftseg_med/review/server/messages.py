"""What the page sends."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, field_validator

from liftseg_med.review.records import Verdict
from liftseg_med.review.server.runs import Runs

LONGEST_NOTE = 2000

Key = Annotated[str, Field(min_length=1, max_length=40)]


class Change(BaseModel):
    """A change to a patient's layers.

    Attributes:
        id: The patient's.
        frame: As the page was told it.
        key: Unique. A change may be sent any number of times, and is applied once.
        kind: A layer to paint in, a step through the history, or `clear` to empty both layers.
        runs: To paint: a class, 255 for the background, or 0 to leave a voxel untouched again.
        step: The key of the change that the page means to undo or redo.
    """

    id: str
    frame: str = Field(min_length=1)
    key: Key
    kind: Literal["edits", "scribbles", "undo", "redo", "clear"]
    runs: Runs = []
    step: str = ""

    @field_validator("runs")
    @classmethod
    def _are_whole(cls, runs: Runs) -> Runs:
        if len(runs) % 3 or min(runs, default=0) < 0:
            raise ValueError("give a start, a length and a value for each run")
        return runs


class Note(BaseModel):
    """`earlier` is the note that the user has edited into this one."""

    id: str
    key: Key
    note: str = Field(max_length=LONGEST_NOTE)
    earlier: str


class Ruling(BaseModel):
    """A verdict, or None to take one back.

    Attributes:
        shown: The SHA-256 of the voxels that the page shows.
        revision: Of the decision that the page knows.
    """

    id: str
    frame: str = Field(min_length=1)
    verdict: Verdict | None
    shown: str
    revision: str
