"""Cross-validate the brain mask by head, and then fit the trees and the shape that ship."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from liftseg_med.morphology import dice
from liftseg_med.prepare.brain.by_trees import SHAPE, TREES, BrainModel, find_brain_by_trees
from liftseg_med.trees.archive import write_archive
from liftseg_med.trees.folds import fit_without_each, folds_of
from tools.brain_trees import altering
from tools.brain_trees.fitting import examples_of, fit
from tools.brain_trees.heads import (
    Subject,
    Tumor,
    heads_of,
    read_diffusion,
    read_subject,
    read_tumors,
)

FOLDS = 3
CHANGES = {
    "none": lambda head, rng: head,
    "8 mm axial slices": lambda head, rng: altering.with_slices(head, axis=0, mm=8),
    "8 mm coronal slices": lambda head, rng: altering.with_slices(head, axis=1, mm=8),
    "8 mm sagittal slices": lambda head, rng: altering.with_slices(head, axis=2, mm=8),
    "defaced": altering.defaced,
    "strong shading": lambda head, rng: altering.shaded(head, 0.4, rng),
}
TUMORS_A_HEAD = 4


def as_scanned(subject: Subject, model: BrainModel) -> list[list]:
    """A row for each channel alone, and one for all together."""
    alone = [[name] for name in subject.channels]
    rows = []
    for names in [*alone, list(subject.channels)] if len(alone) > 1 else alone:
        channels = [subject.channels[name] for name in names]
        mask, uncertainty = find_brain_by_trees(channels, subject.spacing, model)
        overlap = "" if subject.brain is None else dice(mask, subject.brain)
        inside = "" if subject.lesion is None else mask[subject.lesion].mean()
        rows.append([subject.name, " + ".join(names), overlap, inside, uncertainty])
    return rows


def when_altered(
    subject: Subject, model: BrainModel, tumors: list[Tumor]
) -> tuple[list[float], list[float]]:
    """The Dice under each change, and the share of each pasted tumor that lies inside."""
    rng = np.random.default_rng(list(subject.name.encode()))
    (head,) = heads_of(subject).values()
    changed = [change(head, rng) for change in CHANGES.values()]
    chosen = rng.choice(len(tumors), TUMORS_A_HEAD)
    ill = [altering.with_tumor(head, tumors[index], rng) for index in chosen]

    def mask_of(one):
        return find_brain_by_trees([one.scan], one.spacing, model).mask

    overlaps = [dice(mask_of(one), one.brain > 0.5) for one in changed]
    return overlaps, [mask_of(one)[one.lesion > 0.5].mean() for one in ill]


def main() -> None:
    data = Path(os.environ["LIFTSEG_DATA"])
    folders = [path for name in ("heads", "ms", "raw") for path in sorted(data.glob(f"{name}/*/"))]
    patients = sorted(data.glob("brats/*/"))
    with ProcessPoolExecutor() as pool:
        subjects = [*pool.map(read_subject, folders), read_diffusion(data / "stroke/sub-3")]
        tumors = list(pool.map(read_tumors, patients))
        training, unseen = ([one for own in fold for one in own] for fold in folds_of(tumors, 2))
        masked = {subject.name: subject for subject in subjects if subject.brain is not None}
        by_head = pool.map(partial(examples_of, tumors=training), masked.values())
        examples = [(name, one) for name, own in zip(masked, by_head, strict=True) for one in own]

        model = fit([example for _, example in examples])
        write_archive(TREES, model.trees, {})
        np.save(SHAPE, np.rint(255 * model.shape).astype(np.uint8))

        out_of_fold = fit_without_each(fit, examples, folds_of(list(masked), FOLDS))
        tested = [subject for subject in subjects if "dwi" not in subject.channels]
        models = [out_of_fold.get(subject.name, model) for subject in tested]
        rows = list(pool.map(as_scanned, tested, models))
        healthy = [one for one in tested if one.name in masked and len(one.channels) == 1]
        models = [out_of_fold[subject.name] for subject in healthy]
        altered = list(pool.map(partial(when_altered, tumors=unseen), healthy, models))

    header = ["head", "channels", "Dice", "lesion inside", "uncertainty"]
    print_table(
        "Heads that it was not fitted on", header, sorted(row for own in rows for row in own)
    )
    overlaps, inside = (np.array(part) for part in zip(*altered, strict=True))
    summary = zip(CHANGES, overlaps.mean(axis=0), overlaps.min(axis=0), strict=True)
    print_table("The same, altered", ["", "mean Dice", "least"], summary)
    row = [inside.size, inside.mean(), int(np.sum(inside >= 0.98)), inside.min()]
    print_table("Pasted tumors", ["tumors", "mean share inside", "98% or more", "least"], [row])


if __name__ == "__main__":
    main()
