"""Gathering the records of a patient's stages into their provenance.json."""

import platform
from importlib import metadata

from liftseg_med import __version__
from liftseg_med.io.patients import Patient
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.manifest import FORMAT_VERSION
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.pipeline import stages_of
from liftseg_med.records.provenance import InputFile, Provenance
from liftseg_med.records.stage_records import (
    BaselineRecord,
    LiftRecord,
    PrepareRecord,
    Registration,
    ScoreRecord,
    SolveRecord,
    StageRecord,
)
from liftseg_med.settings.layers import resolve
from liftseg_med.settings.schema import ScoreSettings

LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "simpleitk", "scikit-image", "snakemake")


def write_provenance(
    folder: PatientFolder,
    patient: Patient,
    settings: ScoreSettings,
    mask_sha256: dict[str, str | None],
    scored: ScoreRecord,
) -> None:
    """Gather the records of the stages up to the labels, and add what scoring knows."""
    labelling = [stage for stage in stages_of(settings) if stage not in ("score", "report")]
    records = {stage: folder.read_record(stage, StageRecord) for stage in labelling}
    prepared = folder.read_record("prepare", PrepareRecord)
    lifted = folder.read_record("lift", LiftRecord)
    solved = folder.read_record("solve", SolveRecord)

    # As each stage used them. After Snakemake's --touch, those are not the ones last asked for.
    used = [record.request.settings for record in records.values() if record.request]
    if settings.fit:
        used.append({"solver": vars(FitFolder(folder.outdir).read_choice().solver)})
    checksums = prepared.sha256 | mask_sha256
    warnings = [warning for record in records.values() for warning in record.warnings]

    provenance = Provenance(
        patient=patient.id,
        format_version=FORMAT_VERSION,
        versions=_versions(),
        settings=resolve(None, [settings.model_dump(mode="json"), *used]),
        inputs={
            role: InputFile(str(source), checksums.get(role))
            for role, source in patient.files.items()
        },
        transforms={
            name: Registration(channel.transform_ras, channel.moved_mm, channel.score)
            for name, channel in prepared.channels.items()
        },
        brain=prepared.brain,
        windows=lifted.windows,
        model=lifted.model,
        subset=lifted.subset,
        expected_dice=lifted.expected_dice,
        truth=scored.truth,
        iterations=solved.iterations,
        energy=solved.energy,
        converged=solved.converged,
        a=solved.a,
        b=solved.b,
        baselines={method: _baseline_figures(folder, method) for method in settings.baselines},
        warnings=warnings + scored.warnings,
        timings_s={stage: record.seconds for stage, record in records.items()},
    )
    provenance.write(folder.provenance)


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"liftseg-med": __version__, "python": platform.python_version(), **libraries}


def _baseline_figures(folder: PatientFolder, method: str) -> dict[str, float]:
    record = folder.read_record(method, BaselineRecord)
    return record.model_dump(include={"lam", "overlap_ml", "overlap_share"}, exclude_none=True)
