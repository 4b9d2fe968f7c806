"""A model's file: a zip archive of model.json and of plain arrays, read without pickle."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from liftseg_med.io.files import atomic
from liftseg_med.learner.cascade import Cascade, Classifier, check_cascade
from liftseg_med.lifting.fitted import Cascades, Model
from liftseg_med.settings.model_description import (
    DESCRIPTION,
    DIGEST,
    Description,
    description_in,
    open_model,
)
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.trees.archive import members_of, read_archive, write_archive
from liftseg_med.trees.consistency import check_consistent
from liftseg_med.trees.ensemble import Trees

FIRST_WITH_DIGEST = 3  # of the formats


def write_model(path: Path, description: Description, cascades: Cascades) -> None:
    stored, by_folder = description.model_dump(mode="json"), _by_folder(cascades)
    stored[DIGEST] = _digest(stored, by_folder)
    with atomic(path) as partial:
        write_archive(partial, by_folder, {DESCRIPTION: json.dumps(stored, indent=1)})


def read_model(path: Path) -> Model:
    """Read a model, and check all of it.

    Raises:
        UsageError: If it is missing, damaged or of a later release.
    """
    with open_model(path) as archive:
        description, by_folder = description_in(archive), read_archive(path)
        preset = description.preset
        if description.format_version >= FIRST_WITH_DIGEST:
            stored = json.loads(archive.read(DESCRIPTION))
            if stored.pop(DIGEST) != _digest(stored, by_folder):
                raise ValueError("its parts do not belong together, or were changed after the fit")
            cascades = _cascades(by_folder)
        else:
            for trees in by_folder.values():
                check_consistent(trees)
            cascades = {tuple(preset.channels): _cascade(by_folder, "")}

        priors = len(RECIPES[description.recipe].classes) if description.recipe else 0
        for channels in (subset.channels for subset in description.offered()):
            own_priors = priors if channels == preset.channels else 0
            check_cascade(cascades[tuple(channels)], len(channels), own_priors, len(preset.classes))
        return Model(description, cascades, hashlib.sha256(path.read_bytes()).hexdigest())


def write_cascades(path: Path, cascades: Cascades) -> None:
    """The trees alone, as the jobs of a fit pass them on."""
    with atomic(path) as partial:
        write_archive(partial, _by_folder(cascades), {})


def read_cascades(path: Path) -> Cascades:
    return _cascades(read_archive(path))


def _digest(description: object, by_folder: Mapping[str, Trees]) -> str:
    """Of what the members hold, however they are packed and the description is laid out."""
    members = {name: hashlib.sha256(data).hexdigest() for name, data in members_of(by_folder)}
    return hashlib.sha256(json.dumps([description, members], sort_keys=True).encode()).hexdigest()


def _by_folder(cascades: Cascades) -> dict[str, Trees]:
    by_folder = {}
    for channels, cascade in cascades.items():
        for step, classifier in (("coarse", cascade.coarse), ("fine", cascade.fine)):
            folder = f"{'+'.join(channels)}/{step}"
            by_folder[f"{folder}/foreground"] = classifier.foreground
            if classifier.classes:
                by_folder[f"{folder}/classes"] = classifier.classes
    return by_folder


def _cascades(by_folder: Mapping[str, Trees]) -> Cascades:
    tops = dict.fromkeys(folder.partition("/")[0] for folder in by_folder)
    return {tuple(top.split("+")): _cascade(by_folder, f"{top}/") for top in tops}


def _cascade(by_folder: Mapping[str, Trees], top: str) -> Cascade:
    def classifier(folder: str) -> Classifier:
        return Classifier(by_folder[f"{folder}/foreground"], by_folder.get(f"{folder}/classes"))

    return Cascade(classifier(f"{top}coarse"), classifier(f"{top}fine"))
