"""Fit the trees of liftseg_med/prepare/learned_brain.py, and cross-validate them by head.

It needs the heads under LIFTSEG_DATA. docs/accuracy.md lists them, with their credit.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.io.images import open_image
from liftseg_med.io.patients import Patient, Source
from liftseg_med.learner.boosting import Boosting, fit_trees
from liftseg_med.learner.trees import Columns, Trees
from liftseg_med.learner.trees_archive import write_archive
from liftseg_med.prepare import learned_brain
from liftseg_med.prepare.learned_brain import Head, find_brain_by_trees, head_of, with_context
from liftseg_med.prepare.registration import resample_onto
from liftseg_med.settings.schema import PrepareSettings
from liftseg_med.stages.prepare import prepare

COPIES = 5  # of each scan, the first of them unaltered
SAMPLES = 4000  # blocks of each
FOLDS = 3
BOOSTING = Boosting(rounds=80, rate=0.12, leaves=31, least_share_in_leaf=0.001, feature_share=0.5)


@dataclass(frozen=True)
class Subject:
    name: str
    channels: dict[str, np.ndarray]
    spacing: tuple[float, ...]
    brain: np.ndarray | None
    lesion: np.ndarray | None


Example = tuple[Head, np.ndarray]  # with the brain's share of each block


def read_subject(folder: Path) -> Subject:
    names = [name for name in ("flair", "t1c", "t1", "t2") if (folder / f"{name}.nii.gz").exists()]
    files = {name: Source(folder / f"{name}.nii.gz") for name in names}
    # As stripped, so that no brain mask is sought.
    ready = prepare(Patient("", files), PrepareSettings(channels=names, skull="stripped"))

    def mask(*candidates: str) -> np.ndarray | None:
        paths = [path for name in candidates for path in folder.glob(f"{name}.nii.gz")]
        if not paths:
            return None
        return resample_onto(ready.grid, open_image(paths[0]).read_labels(), np.eye(4)) > 0

    brain = mask("brain", "hdbet_mask_flair")
    return Subject(folder.name, ready.channels, ready.grid.spacing, brain, mask("truth"))


def altered(
    channel: np.ndarray, brain: np.ndarray, spacing: tuple[float, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, tuple[float, ...]]:
    """With another size, coverage, slice thickness, shading and contrast."""
    filled = np.flatnonzero(brain.any(axis=(1, 2)))
    if rng.random() < 0.5:
        first = max(round(filled[0] + rng.uniform(-15, 20) / spacing[0]), 0)
        last = round(filled[-1] + rng.uniform(0, 15) / spacing[0])
        channel, brain = channel[first : last + 1], brain[first : last + 1]
    joined = round(rng.choice([1, 4, 7]) / spacing[0]) or 1
    channel = morphology.downsample(np.nan_to_num(channel), (joined, 1, 1)).clip(min=0)
    brain = morphology.downsample(brain, (joined, 1, 1))
    zooms = np.exp(rng.uniform(-0.08, 0.08, 3)) * (joined, 1, 1)

    knots = rng.normal(0, 0.12, (3, 3, 3)).astype(np.float32)
    shading = np.exp(ndimage.zoom(knots, np.divide(channel.shape, 3), order=1))
    channel = shading * channel ** np.float32(np.exp(rng.uniform(-0.3, 0.3)))
    return channel, brain, tuple(np.multiply(spacing, zooms))


def examples_of(subject: Subject, rng: np.random.Generator) -> list[Example]:
    examples = []
    for channel in subject.channels.values():
        original = channel, subject.brain, subject.spacing
        for copy in range(COPIES):
            scan, brain, spacing = altered(*original, rng) if copy else original
            head = head_of(scan, spacing)
            examples.append(
                (head, head.grid.column(morphology.downsample(brain, head.grid.factors)))
            )
    return examples


def fit(tables: list[tuple[Columns, np.ndarray]]) -> Trees:
    rng = np.random.default_rng(0)
    parts, labels = [], []
    for columns, shares in tables:
        rows = rng.integers(len(shares), size=SAMPLES)
        parts.append({name: column[rows] for name, column in columns.items()})
        labels.append(shares[rows].clip(0, 1))
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return fit_trees(joined, np.concatenate(labels), np.ones(SAMPLES * len(parts)), 1, BOOSTING)


def fit_both(subjects: list[list[Example]]) -> dict[str, Trees]:
    """The second trees learn from guesses of first ones that have not seen the head."""
    halves = [[one for examples in subjects[start::2] for one in examples] for start in (0, 1)]
    plain = [[(head.columns, shares) for head, shares in half] for half in halves]
    tables = []
    for half, other_half in zip(halves, reversed(plain), strict=True):
        unaware = fit(other_half)
        tables += [(with_context(head, unaware), shares) for head, shares in half]
    return {"first": fit(plain[0] + plain[1]), "second": fit(tables)}


def print_scores(subject: Subject, trees: dict[str, Trees]) -> None:
    channels = {name: data for name, data in subject.channels.items() if name != "t2"}
    found = find_brain_by_trees(channels.values(), subject.spacing, trees)
    line = f"{subject.name} ({', '.join(channels)}):"
    if subject.brain is not None:
        line += (
            f" Dice {2 * (found & subject.brain).sum() / (found.sum() + subject.brain.sum()):.3f}"
        )
    if subject.lesion is not None:
        line += f" lesion inside {found[subject.lesion].mean():.3f}"
    print(line, flush=True)


def main() -> None:
    data = Path(os.environ["LIFTSEG_DATA"])
    folders = [path for name in ("heads", "ms", "raw") for path in sorted(data.glob(f"{name}/*/"))]
    subjects = [read_subject(folder) for folder in folders]
    masked = [subject for subject in subjects if subject.brain is not None]
    rng = np.random.default_rng(0)
    examples = [examples_of(subject, rng) for subject in masked]

    print("On heads that the trees were not fitted on:")
    for fold in range(FOLDS):
        trees = fit_both([own for i, own in enumerate(examples) if i % FOLDS != fold])
        for subject in masked[fold::FOLDS]:
            print_scores(subject, trees)
    trees = fit_both(examples)
    for subject in subjects:
        if subject.brain is None:
            print_scores(subject, trees)
    write_archive(learned_brain.TREES, trees, {})


if __name__ == "__main__":
    main()
