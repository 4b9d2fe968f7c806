"""Scoring further labels of a patient who has been scored."""

from liftseg_med.evaluation.scorer import Scorer
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.masks.legends import stated_legend
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.settings.schema import ScoreSettings


def read_scorer(folder: PatientFolder, record: ScoreRecord, settings: ScoreSettings) -> Scorer:
    """From the truth that the stage `score` stored. Earlier formats did not keep its legend."""
    values = arrays.read_whole_truth(folder, record)
    legend = record.truth or stated_legend(settings)
    return Scorer(
        truth=None if values is None else LabelMap(values, legend),
        spacing=arrays.read_grid(folder).spacing,
        settings=settings,
        brain=arrays.read_brain(folder) if settings.score_within == "brain" else None,
        margins=record.truth_margins,
    )
