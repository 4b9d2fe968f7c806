"""Undo and redo, kept beside the layers. All tabs share one history of a patient."""

from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from liftseg_med.io.files import write_durably
from liftseg_med.review.folder import ReviewFolder, digest_of
from liftseg_med.review.server.runs import Runs

MOST_STEPS = 100
MOST_RUNS = 150_000  # in all steps together: some twenty large lesions
MOST_KEYS = 2000

LayerName = Literal["edits", "scribbles"]


class Step(BaseModel):
    """What one change did to the layers.

    Attributes:
        key: Of that change.
        before: By layer, the values that it replaced.
        after: By layer, those that it wrote.
        fold: The edits among those that only reproduce the accepted mask from which it started.
    """

    key: str
    before: dict[LayerName, Runs]
    after: dict[LayerName, Runs]
    fold: Runs

    @property
    def run_count(self) -> int:
        return sum(map(len, [*self.before.values(), *self.after.values(), self.fold])) // 3


class History(BaseModel):
    """Its reader holds the review's lock until it is saved.

    Attributes:
        layers: The digest of the layers that the steps lead to.
        frame: In which they were made. Folders before format 5 do not say.
        done: The last is undone first.
        undone: The last is redone first.
        keys: Of the latest changes that were saved, so that one which is sent again is skipped.
    """

    layers: str = ""
    frame: str = ""
    done: list[Step] = []
    undone: list[Step] = []
    keys: list[str] = []

    @classmethod
    def read(cls, review: ReviewFolder) -> Self:
        """Without steps if it is damaged, or something else has changed the layers."""
        try:
            history = cls.model_validate_json(review.history.read_bytes())
        except (FileNotFoundError, ValidationError):
            return cls()
        return history if history.layers == _digest(review) else cls(keys=history.keys)

    def add(self, step: Step) -> None:
        """The oldest steps make room for it."""
        self.done, self.undone = [*self.done, step][-MOST_STEPS:], []
        while len(self.done) > 1 and sum(one.run_count for one in self.done) > MOST_RUNS:
            del self.done[0]

    def save(self, review: ReviewFolder, key: str) -> None:
        """After the change of this key is on the disk."""
        self.layers, self.keys = _digest(review), [*self.keys, key][-MOST_KEYS:]
        write_durably(review.history, self.model_dump_json().encode())


def _digest(review: ReviewFolder) -> str:
    return f"{digest_of(review.scribbles)} {digest_of(review.edits)}"
