"""`liftseg-med score`: the metrics table of one label volume."""

import sys

from liftseg_med.io.patients import Source
from liftseg_med.io.tables import to_tsv
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.score_files import score_files


def print_scores(labels: str, truth: str, mask: str | None, settings: Settings) -> None:
    brain = Source.parse(mask) if mask else None
    table = score_files(Source.parse(labels), Source.parse(truth), brain, settings, _warn)
    print(to_tsv(table), end="")


def _warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
