"""From aligned channels to feature maps. Neither the truth nor the patient's id comes here."""

import sys
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any

import numpy as np

from liftseg_med.errors import ScanError, UsageError, suggestion
from liftseg_med.folder import PatientFolder, Record
from liftseg_med.lifting import filters, windows
from liftseg_med.lifting.scan import Scan
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.stored import Features, read_brain, read_channel, read_grid
from liftseg_med.stages.task import Task
from liftseg_med.volume import Box, bounding_box, slice_axis

Lifting = Callable[[Scan], Mapping[str, Any]]


def lift(
    channels: Mapping[str, np.ndarray],
    brain: np.ndarray,
    spacing: tuple[float, ...],
    settings: Settings,
) -> tuple[Features, Record]:
    """The arrays cover the reference's whole grid."""
    box = bounding_box(brain, margin=2)
    return _lift({n: data[box] for n, data in channels.items()}, brain, box, spacing, settings)


def find_lifting(settings: Settings) -> Lifting:
    if settings.lifting == "windows":
        return lambda scan: windows.lift(scan, settings.channel_classes)
    if settings.lifting == "filters":
        return lambda scan: _filter_maps(scan, settings)
    if recipe := RECIPES.get(settings.lifting):
        return lambda scan: resolve_name(recipe.function)(scan, settings.outline_lam)
    try:
        function = resolve_name(settings.lifting)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise UsageError(
            f"lifting: {settings.lifting} cannot be imported ({error}). Install its package, or "
            "start in the folder that holds it."
        ) from None
    if not callable(function):
        raise UsageError(f"lifting: {settings.lifting} is not a function. Name one that is.")
    return function


def _lift(
    cropped: Mapping[str, np.ndarray],
    whole_brain: np.ndarray,
    box: Box,
    spacing: tuple[float, ...],
    settings: Settings,
) -> tuple[Features, Record]:
    brain = whole_brain[box].copy()
    channels = {name: np.where(brain, data, np.float32("nan")) for name, data in cropped.items()}
    given = {name: window.model_dump() for name, window in settings.windows.items()}
    scan = Scan(channels, brain.copy(), spacing, given)
    maps = _checked(find_lifting(settings)(scan), brain, settings)
    if unused := [name for name in given if name not in scan._used_windows]:
        scan.warn(f"the window {' and '.join(unused)} was set, but the lifting did not use it")

    # Where all maps are 0 so is u, unless every voxel must take a class.
    wanted = brain if not settings.solver.background else np.zeros_like(brain)
    for feature in maps.values():
        wanted = wanted | (brain & (feature > 0))
    near = bounding_box(wanted, margin=2) if wanted.any() else (slice(0, 1),) * 3
    names = [*settings.classes, *([BACKGROUND] if BACKGROUND in maps else [])]
    stack = np.zeros((len(names), *brain[near].shape), np.float32)
    for name, feature in maps.items():
        stack[names.index(name)] = np.where(brain[near], feature[near], 0)
    place = (slice(o.start + n.start, o.start + n.stop) for o, n in zip(box, near, strict=True))
    features = Features(names, stack, brain[near], tuple(place))
    return features, {"warnings": scan._warnings, "windows": scan._used_windows}


def _checked(maps: Any, brain: np.ndarray, settings: Settings) -> dict[str, np.ndarray]:
    def refuse(cause: str) -> ScanError:
        return ScanError(f"lifting: {settings.lifting} {cause}")

    if not isinstance(maps, Mapping):
        raise refuse(f"gave a {type(maps).__name__}. Return a dict from class to feature map.")
    checked = {}
    for name, feature in maps.items():
        if name not in (known := [*settings.classes, BACKGROUND]):
            raise refuse(f"gave a map for '{name}', which is no class. {suggestion(name, known)}")
        checked[name] = array = np.asarray(feature, np.float32)
        if array.shape != brain.shape:
            raise refuse(f"gave {name} the shape {array.shape}. Return that of scan.brain.")
        if (brain & ~((array >= 0) & (array <= 1))).any():
            raise refuse(f"gave {name} NaN or values outside [0, 1]. Use scan.window.")
    return checked


def _filter_maps(scan: Scan, settings: Settings) -> dict[str, np.ndarray]:
    """Filters work within slices, and complements come last. A window by a class's name follows."""
    axis = slice_axis(scan.spacing, scan.brain.shape)
    slices = {name: np.moveaxis(data, axis, 0) for name, data in scan.channels.items()}
    maps = dict[str, np.ndarray]()
    for name, bank in sorted(settings.filters.items(), key=lambda item: item[1].complement):
        if bank.gabor:
            image = slices[bank.channel or settings.channels[0]]
            feature = filters.gabor_map(image, bank.gabor, bank.smooth)
        elif bank.ranges:
            images = [slices[channel] for channel in bank.ranges]
            feature = filters.color_map(images, [*bank.ranges.values()], bank.smooth)
        else:
            others = [*maps.values()] or [np.zeros_like(slices[settings.channels[0]])]
            feature = filters.complement_map(others, bank.smooth)
        inside = np.moveaxis(scan.brain, axis, 0)
        maps[name] = scan.window(name, np.where(inside, feature, np.nan), 0, 1)
    return {name: np.moveaxis(feature, 0, axis) for name, feature in maps.items()}


def run(task: Task, folder: PatientFolder, threads: int) -> Record:
    if task.import_from:
        sys.path.append(task.import_from)
    brain = read_brain(folder)
    box = bounding_box(brain, margin=2)
    channels = {name: read_channel(folder, name, box) for name in task.settings.channels}
    features, record = _lift(channels, brain, box, read_grid(folder).spacing, task.settings)
    features.save(folder)
    return record
