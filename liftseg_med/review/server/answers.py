"""What the page is told of a patient. Volumes cover the reference's whole grid."""

import numpy as np

from liftseg_med.evaluation.inventory import list_lesions
from liftseg_med.io.images.geometry import slice_numbers
from liftseg_med.records.subset_counts import describe_subset
from liftseg_med.report.slice_images import richest_slice
from liftseg_med.review.corrector import box_around
from liftseg_med.review.folder import ReviewFolder, is_drawn_on_since
from liftseg_med.review.outcomes import Outcome, current_record
from liftseg_med.review.ranking import LOW_DICE
from liftseg_med.review.records import LATER_EDITS, TELLS_LESS, MaskRecord
from liftseg_med.review.server.editor import Working
from liftseg_med.review.server.open_patient import OpenPatient
from liftseg_med.review.server.runs import runs_of

MOST_LESIONS = 200  # in the page's list
TELLS_MORE = (
    "the accepted mask has classes that these sequences do not tell, and that are not shown. The "
    "results keep them, unless you edit it here and accept that"
)


def describe_entry(outcome: Outcome) -> dict[str, object]:
    """Their line in the list."""
    review = ReviewFolder.of(outcome.folder)
    warnings = [warning for warning in outcome.warnings if warning != LATER_EDITS]
    return {
        "id": outcome.id,
        "failed": outcome.failed,
        "expectedDice": outcome.expected_dice,
        "isUnsure": outcome.expected_dice is not None and outcome.expected_dice < LOW_DICE,
        "reasons": [outcome.failure] if outcome.failure else warnings,
        "decision": outcome.review.decision,
        "note": outcome.review.note,
        "isEdited": review.scribbles.exists() or review.edits.exists(),
        "hasLaterEdits": _has_later_edits(outcome),
        "tellsLess": TELLS_LESS in warnings,
        "hasNewLabels": outcome.review.has_new_labels,
    }


def describe_patient(patient: OpenPatient) -> dict[str, object]:
    """What no user changes."""
    labels, brain = patient.automatic, patient.brain
    label_set, used = patient.label_set, patient.provenance.used_channels
    z = richest_slice(labels, brain)
    pixels = np.argwhere(labels[z] if labels[z].any() else brain[z])
    return {
        "frame": patient.frame,
        "results": patient.results,
        "channels": [{"name": name} | scan.describe() for name, scan in patient.scans.items()],
        "classes": [
            {
                "value": one.value,
                "name": one.name,
                "key": label_set.classes.index(one.classes[0]) + 1,
            }
            for one in label_set.labels
        ],
        "subset": describe_subset(used, label_set) if patient.provenance.subset else "",
        "shape": labels.shape,
        "spacing": patient.grid.spacing,
        "sliceNumbers": slice_numbers(patient.grid),
        "box": [(span.start, span.stop) for span in box_around(brain | (labels > 0), patient.grid)],
        "start": [z, *np.median(pixels, axis=0).astype(int).tolist()],
        "automatic": runs_of(labels),
        "automaticMl": np.count_nonzero(labels) * patient.grid.voxel_ml,
        "sheetScribbles": runs_of(patient.sheet_scribbles),
    }


def describe_labels(patient: OpenPatient, working: Working) -> dict[str, object]:
    """What is saved of their review."""
    values, decided = patient.label_set.values, working.decided
    lesions = list_lesions(working.labels, patient.grid, values)
    tells_more = decided.decision == "accepted" and decided.tells_more_than(patient.label_set)
    is_scribbled_away = (patient.automatic > 0) & (working.spread == 0) & (working.labels == 0)
    return {
        "version": working.version,
        "results": patient.results,
        "labels": runs_of(working.labels),
        "scribbles": runs_of(working.scribbles.values),
        "decidedMask": None if working.decided_mask is None else runs_of(working.decided_mask),
        "decidedPath": decided.path and str(decided.path.relative_to(patient.folder.outdir)),
        "hasLaterEdits": working.has_later_edits,
        "scribbledAwayMl": np.count_nonzero(is_scribbled_away) * patient.grid.voxel_ml,
        "warnings": working.scribbles.warnings + working.edits.warnings + [TELLS_MORE] * tells_more,
        "keys": working.history.keys,
        "done": [step.key for step in working.undoable],
        "undone": [step.key for step in working.history.undone],
        "classMl": [sum(one.class_ml[index] for one in lesions) for index in range(len(values))],
        "lesionCount": len(lesions),
        "lesions": [
            {"ml": lesion.volume_ml, "mm": lesion.diameter_mm, "voxel": lesion.voxel}
            for lesion in lesions[:MOST_LESIONS]
        ],
    }


def _has_later_edits(outcome: Outcome) -> bool:
    """Until the results have followed, any change of the layers counts: no scribble is spread."""
    if outcome.failed or outcome.review.decision != "accepted":
        return False
    if results := current_record(outcome.folder):
        return LATER_EDITS in results.warnings
    review = ReviewFolder.of(outcome.folder)
    record = MaskRecord.find(review.mask_files(review.last_decision().mask_name)[1])
    return record is not None and is_drawn_on_since(record, outcome.folder)
