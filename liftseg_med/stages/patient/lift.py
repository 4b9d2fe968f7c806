"""From aligned channels to feature maps. Neither the truth nor the patient's id comes here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from liftseg_med.errors import ScanError, suggestion
from liftseg_med.lifting import filter_banks, windows
from liftseg_med.lifting.coverage import cut_short
from liftseg_med.lifting.features import Features
from liftseg_med.lifting.recipes.by_name import lift_by_recipe
from liftseg_med.lifting.scan import LiftingLog, Scan
from liftseg_med.output import arrays
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.stage_records import LiftRecord, PrepareRecord, UsedSubset
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.model_description import Subset
from liftseg_med.settings.own_lifting import import_lifting
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.settings.schema import LiftSettings
from liftseg_med.stages.patient.job import Job
from liftseg_med.stages.patient.models import find_model
from liftseg_med.volume import Box, bounding_box, nominal

MARGIN = 2  # voxels around a crop, so that an outline at its edge has an outside

Maps = dict[str, np.ndarray]


@dataclass(frozen=True)
class Lifted:
    features: Features
    record: LiftRecord


def lift(
    channels: Mapping[str, np.ndarray],
    brain: np.ndarray,
    spacing: tuple[float, ...],
    settings: LiftSettings,
    zeros: Mapping[str, float] | None = None,
) -> Lifted:
    """Apply the lifting that the settings name to volumes on the reference's grid.

    `zeros` has the value of no signal, of any channel in which that is not 0. Raises ScanError if
    the lifting cannot use the scans, or gives something that is no feature map.
    """
    box = bounding_box(brain, MARGIN)
    cropped = {name: data[box] for name, data in channels.items()}
    scan = scan_of(cropped, brain[box], spacing)
    _subtract_zeros(scan, zeros or {}, settings)
    return _lift_scan(scan, box, settings)


def scan_of(channels: Maps, brain: np.ndarray, spacing: tuple[float, ...]) -> Scan:
    """From arrays that are cropped to the brain."""
    masked = {name: np.where(brain, data, np.float32("nan")) for name, data in channels.items()}
    return Scan(masked, brain, nominal(spacing))


def read_scan(folder: PatientFolder, settings: LiftSettings) -> tuple[Scan, Box]:
    """The scan of a prepared patient's own channels, and where it lies in the reference's grid."""
    brain = arrays.read_brain(folder)
    box = bounding_box(brain, MARGIN)
    channels = {name: arrays.read_channel(folder, name, box) for name in folder.read_channels()}
    scan = scan_of(channels, brain[box].copy(), arrays.read_grid(folder).spacing)
    _subtract_zeros(scan, folder.read_record("prepare", PrepareRecord).zeros, settings)
    return scan, box


def _subtract_zeros(scan: Scan, zeros: Mapping[str, float], settings: LiftSettings) -> None:
    """Recipes and models take ratios of intensities. Other liftings get the values as given."""
    if settings.lifting in (*RECIPES, "fitted"):
        for name, zero in zeros.items():
            scan.channels[name][...] -= np.float32(zero)


def _lift_scan(scan: Scan, box: Box, settings: LiftSettings) -> Lifted:
    """As `lift`, for a scan that lies in this box of the reference's grid."""
    brain = scan.brain
    log = LiftingLog(user_windows=settings.windows)
    scan = Scan(scan.channels, brain.copy(), scan.spacing, log)  # a user's lifting may change it

    model, used_model, expected_dice, used_subset = find_model(settings), None, None, None
    if model:
        from liftseg_med.lifting import fitted  # numba is slow to import

        maps, used_model, expected_dice, subset = fitted.lift(scan, model, settings.outline_lam)
        used_subset = _if_fewer(subset, model.description.preset.channels)
    else:
        maps = _check_maps(_choose_lifting(settings)(scan), brain, settings)

    lesion_maps = [feature for name, feature in maps.items() if name != BACKGROUND]
    log.warnings.extend(cut_short(scan, lesion_maps))
    unused = [name for name in settings.windows if name not in log.used_windows]
    if unused:
        scan.warn(f"the window {' and '.join(unused)} was set, but the lifting did not use it")
    record = LiftRecord(
        warnings=log.warnings,
        windows=log.used_windows,
        histograms=log.histograms,
        model=used_model,
        expected_dice=expected_dice,
        subset=used_subset,
    )
    return Lifted(stack_maps(maps, brain, box, settings), record)


def _if_fewer(subset: Subset, channels: list[str]) -> UsedSubset | None:
    return None if subset.channels == channels else UsedSubset(subset.channels, subset.merged)


def _choose_lifting(settings: LiftSettings) -> Callable[[Scan], object]:
    match settings.lifting:
        case recipe if recipe in RECIPES:
            return partial(lift_by_recipe, recipe=recipe, outline_lam=settings.outline_lam)
        case "windows":
            return partial(windows.lift, channel_classes=settings.channel_classes)
        case "filters":
            return partial(filter_banks.lift, filters=settings.filters)
    return import_lifting(settings.lifting)


def _check_maps(returned: object, brain: np.ndarray, settings: LiftSettings) -> Maps:
    """What a lifting returned, as float32 maps. It may be a user's, so nothing is assumed."""

    def refuse(cause: str) -> ScanError:
        return ScanError(f"lifting: {settings.lifting} {cause}")

    if not isinstance(returned, Mapping):
        raise refuse(f"gave a {type(returned).__name__}. Return a dict from class to feature map.")
    known = [*settings.classes, BACKGROUND]
    maps = {}
    for name, values in returned.items():
        if name not in known:
            hint = suggestion(str(name), known)
            raise refuse(f"gave a map for '{name}', which is no class. {hint}")
        feature = np.asarray(values, np.float32)
        if feature.shape != brain.shape:
            raise refuse(f"gave {name} the shape {feature.shape}. Return that of scan.brain.")
        in_range = (feature >= 0) & (feature <= 1)
        if (brain & ~in_range).any():
            raise refuse(f"gave {name} NaN or values outside [0, 1]. Use scan.window.")
        maps[name] = feature
    return maps


def stack_maps(maps: Maps, brain: np.ndarray, box: Box, settings: LiftSettings) -> Features:
    """The maps in the order of the labels, cropped further. A class without a map gets zeros."""
    crop = _box_to_solve(maps, brain, settings.solver.background)
    names = list(settings.classes)
    if BACKGROUND in maps:
        names.append(BACKGROUND)

    domain = brain[crop]
    stack = np.zeros((len(names), *domain.shape), np.float32)
    for name, feature in maps.items():
        stack[names.index(name)] = np.where(domain, feature[crop], 0)
    in_reference = tuple(
        slice(outer.start + inner.start, outer.start + inner.stop)
        for outer, inner in zip(box, crop, strict=True)
    )
    return Features(names, stack, domain, in_reference)


def restack(features: Features, maps: np.ndarray, settings: LiftSettings) -> Features:
    """With these maps in place of their own, and cropped anew."""
    by_class = dict(zip(features.names, maps, strict=True))
    return stack_maps(by_class, features.domain, features.box, settings)


def _box_to_solve(maps: Maps, brain: np.ndarray, has_background: bool) -> Box:
    """Where all maps are 0 the label is 0 too, unless every voxel must take a class."""
    if not has_background:
        return bounding_box(brain, MARGIN)
    claimed = np.zeros_like(brain)
    for feature in maps.values():
        claimed |= brain & (feature > 0)
    one_voxel = (slice(0, 1),) * 3
    return bounding_box(claimed, MARGIN) if claimed.any() else one_voxel


def run(job: Job) -> LiftRecord:
    """Write the feature maps."""
    folder = job.folder
    settings = LiftSettings.model_validate(job.request.settings)
    if settings.fit:
        lifted = _lift_cross_validated(folder, settings)
        # The fit's estimate for this patient is calibrated on the others. It changes no map.
        expected = FitFolder(folder.outdir).read_choice().expected_dice.get(job.patient.id)
        lifted = Lifted(
            lifted.features, lifted.record.model_copy(update={"expected_dice": expected})
        )
    else:
        lifted = _lift_scan(*read_scan(folder, settings), settings)
    arrays.write_features(folder.features, lifted.features)
    return lifted.record


def _lift_cross_validated(folder: PatientFolder, settings: LiftSettings) -> Lifted:
    """From the probabilities of the patient's trial, with the thresholds that the fit chose."""
    from liftseg_med.lifting.fitted import maps_of  # numba is slow to import

    probabilities = arrays.read_features(folder.probabilities)
    subset = FitFolder(folder.outdir).read_choice().subset_for(folder.read_channels())
    maps = maps_of(probabilities.maps, arrays.read_grid(folder).spacing, subset, settings.classes)
    record = LiftRecord(subset=_if_fewer(subset, settings.channels))
    return Lifted(restack(probabilities, maps, settings), record)
