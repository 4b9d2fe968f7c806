"""Do the glioma recipe's constants hold on the half of the patients that they were not tuned on?

It tunes afresh: of random settings of the constants, the best on one half is scored on the other.
The recipe's form was chosen with all patients in view, which this cannot undo.
"""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from benchmarks.common import REGIONS, cohort, dice_of, in_parallel, load, print_table, segment
from liftseg_med.io.patients import Patient
from liftseg_med.lifting.recipes import glioma, glioma_classes, glioma_search
from liftseg_med.settings.layers import load_settings

RANGES = {
    (glioma_search, "FLAIR_WEIGHT"): (0.6, 0.9),
    (glioma_search, "CSF_GUARD_Z"): (0.1, 0.8),
    (glioma, "EDGE_SHARE"): (0.3, 0.5),
    (glioma, "CONTRALATERAL_WEIGHT"): (0.2, 0.8),
    (glioma, "DISTANCE_PENALTY_Z"): (0.7, 1.8),
    (glioma_search, "SEED_EXCESS_Z"): (0.4, 1.0),
    (glioma_classes, "ENHANCING_SHARE"): (0.2, 0.4),
    (glioma_classes, "LEAST_ENHANCING_Z"): (0.8, 1.8),
    (glioma_classes, "FAINT_SHARE"): (0.4, 0.8),
    (glioma_classes, "ENCLOSED"): (0.6, 0.85),
    (glioma_classes, "CYST_Z"): (0.3, 2),
}
CANDIDATES, SPLITS = 16, 200


def under_candidates(patient: Patient) -> list[list[float]]:
    settings, rng = load_settings("brats"), np.random.default_rng(0)
    ready, truth = load(patient, settings)
    scores = []
    for _ in range(CANDIDATES):
        with ExitStack() as patches:
            for (module, name), span in RANGES.items():
                patches.enter_context(patch.object(module, name, rng.uniform(*span)))
            scores.append(dice_of(segment(ready, settings), truth, ready, settings, "brats"))
    return scores


if __name__ == "__main__":
    scores = np.array(in_parallel(under_candidates, cohort("brats")))  # patient, candidate, region
    rng, tuned, held_out = np.random.default_rng(0), [], []
    for _ in range(SPLITS):
        halves = np.array_split(rng.permutation(scores), 2)
        for own, other in (halves, halves[::-1]):
            best = own.mean(axis=(0, 2)).argmax()
            tuned.append(own[:, best].mean(axis=0))
            held_out.append(other[:, best].mean(axis=0))
    rows = {
        "on the half tuned on": np.mean(tuned, axis=0),
        "on the other half": np.mean(held_out, axis=0),
        "untuned: the mean of all candidates": scores.mean(axis=(0, 1)),
    }
    print_table("Mean Dice", ["", *REGIONS["brats"]], [[name, *row] for name, row in rows.items()])
