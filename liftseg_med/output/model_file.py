"""A model's file: a zip archive of model.json and of plain arrays, read without pickle."""

import hashlib
from pathlib import Path

from liftseg_med.io.files import atomic
from liftseg_med.learner.cascade import Cascade, Classifier, check_cascade
from liftseg_med.lifting.fitted import Model
from liftseg_med.settings.model_description import (
    DESCRIPTION,
    Description,
    description_in,
    open_model,
)
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.trees.archive import read_archive, write_archive


def write_model(path: Path, description: Description, cascade: Cascade) -> None:
    _write(path, cascade, {DESCRIPTION: description.model_dump_json(indent=1)})


def read_model(path: Path) -> Model:
    """Read a model, and check all of it.

    Raises:
        UsageError: If it is missing, damaged or of a later release.
    """
    with open_model(path) as archive:
        description = description_in(archive)
        cascade = read_cascade(path)
        preset = description.preset
        priors = len(RECIPES[description.recipe].classes) if description.recipe else 0
        check_cascade(cascade, len(preset.channels), priors, len(preset.classes))
        return Model(description, cascade, hashlib.sha256(path.read_bytes()).hexdigest())


def write_cascade(path: Path, cascade: Cascade) -> None:
    """The trees alone, as the jobs of a fit pass them on."""
    _write(path, cascade, {})


def read_cascade(path: Path) -> Cascade:
    trees = read_archive(path)
    return Cascade(
        coarse=Classifier(trees["coarse/foreground"], trees.get("coarse/classes")),
        fine=Classifier(trees["fine/foreground"], trees.get("fine/classes")),
    )


def _write(path: Path, cascade: Cascade, texts: dict[str, str]) -> None:
    by_folder = {}
    for step, classifier in (("coarse", cascade.coarse), ("fine", cascade.fine)):
        by_folder[f"{step}/foreground"] = classifier.foreground
        if classifier.classes:
            by_folder[f"{step}/classes"] = classifier.classes
    with atomic(path) as partial:
        write_archive(partial, by_folder, texts)
