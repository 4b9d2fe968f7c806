"""`liftseg-med export`: a run's labels, for other programs."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from liftseg_med.errors import ScanError, UsageError
from liftseg_med.export.as_bids import write_bids
from liftseg_med.export.as_brats import INCOMPLETE, choose_scheme, write_brats
from liftseg_med.export.as_nnunet import suits_nnunet, write_nnunet
from liftseg_med.export.cases import Case
from liftseg_med.export.destination import export_folder
from liftseg_med.io.files import write_text
from liftseg_med.io.tables import rows_to_tsv
from liftseg_med.output.manifest import read_manifest
from liftseg_med.pipeline import CORRECTED_METHOD
from liftseg_med.review.outcomes import count_reviews, read_outcomes
from liftseg_med.review.records import OUTDATED

MOST_IDS = 10  # in a line
DICOM_SEG = "dicom-seg"
HOLDS_IDENTITIES = (
    "Each has a Segmentation and a report of its volumes. These files identify patients: they hold "
    "the names, ids and dates of the scans, so keep and share them as you do those."
)
NNUNET_NEEDS = "nnU-Net needs all channels and classes"
DECISIONS = {
    "all": ("accepted", "", OUTDATED, "rejected"),
    "unrejected": ("accepted", "", OUTDATED),
    "accepted": ("accepted",),
}


def export_labels(
    outdir: Path, destination: Path, layout: str, scheme: str | None, include: str = "unrejected"
) -> int:
    """Write the export, and say what it holds. Returns 1 if a patient failed or was refused.

    `include` says which patients: "all", "unrejected" or "accepted".
    """
    manifest = read_manifest(outdir)
    if scheme and layout != "brats":
        raise UsageError("--scheme is for --format brats. Leave it out.")
    outcomes = read_outcomes(outdir, manifest)
    # A patient whose decisions cannot be read has no labels either.
    failed = [
        one.id for one in outcomes if one.failed or not (one.review.labels or one.review.decision)
    ]
    labelled = [Case.of(outcome) for outcome in outcomes if outcome.id not in failed]
    cases = [case for case in labelled if case.decision in DECISIONS[include]]
    if not cases:
        raise UsageError(
            f"{outdir} has no {include} patient with labels. See its status.tsv and review.tsv."
        )

    unsuited = [
        c.id for c in cases if layout == "nnunet" and not suits_nnunet(c, manifest.settings)
    ]
    cases = [case for case in cases if case.id not in unsuited]
    if not cases:
        raise UsageError(f"{NNUNET_NEEDS}, and no {include} patient has them. Export them as bids.")

    if layout == "brats":
        scheme = choose_scheme(scheme, cases, manifest)
    if layout == DICOM_SEG:
        _check_dicom_export(destination, outdir, cases)
    refusals: list[str] = []
    with export_folder(destination) as root:
        if layout == DICOM_SEG:
            cases, paths, refusals = _write_dicom(root, cases)
        elif scheme:
            paths = write_brats(root, cases, manifest.settings.classes, scheme)
        elif layout == "bids":
            paths = write_bids(root, cases, manifest)
        else:
            paths = write_nnunet(root, cases, manifest.settings)
        rows = [
            (
                case.id,
                path.relative_to(root).as_posix(),
                case.method,
                case.decision,
                *_contents(case),
            )
            for case, path in zip(cases, paths, strict=True)
        ]
        write_text(
            root / "export.tsv",
            rows_to_tsv(["patient", "file", "method", "decision", "channels", "labels"], rows),
        )

    _print_ids("Corrected", [c.id for c in cases if c.method == CORRECTED_METHOD])
    for told in dict.fromkeys(c.label_set.describe() for c in cases if c.label_set.merged):
        where = f", in {INCOMPLETE}/ with our values" if layout == "brats" else ""
        _print_ids(f"With {told}{where}", [c.id for c in cases if c.label_set.describe() == told])
    _print_ids(f"Left out, since {NNUNET_NEEDS}", unsuited)
    _print_ids("Left out, since they failed", failed)
    why = "are not accepted" if include == "accepted" else "were rejected"
    left_out = [case.id for case in labelled if case.decision not in DECISIONS[include]]
    _print_ids(f"Left out, since they {why} (see --include)", left_out)
    for outcome in outcomes:
        for warning in outcome.review.warnings:
            print(f"Warning: patient {outcome.id}: {warning}")
    for refusal in refusals:
        print(f"Refused: {refusal}")
    print(f"Final labels: {count_reviews(outcomes)}.")
    numbered = f", numbered as {scheme}" if scheme else ""
    print(f"{destination}: the labels of {len(cases)} of {len(outcomes)} patients{numbered}.")
    if layout == DICOM_SEG:
        print(HOLDS_IDENTITIES)
    return 1 if failed or refusals else 0


def _check_dicom_export(destination: Path, outdir: Path, cases: Sequence[Case]) -> None:
    from liftseg_med.export.dicom.scan import refuse_within_inputs  # pydicom is slow to import

    if not find_spec("highdicom"):
        raise UsageError(
            f"--format {DICOM_SEG} needs highdicom: pip install highdicom. From Python 3.14 on, "
            "that takes a C++ compiler."
        )
    if destination.resolve().is_relative_to(outdir.resolve()):
        raise UsageError(
            f"DICOM files identify patients, and {outdir} is to hold nothing that does. Choose a "
            "folder outside it."
        )
    for case in cases:
        refuse_within_inputs(destination, case.folder.read_provenance())


def _write_dicom(root: Path, cases: Sequence[Case]) -> tuple[list[Case], list[Path], list[str]]:
    """The patients who were written, their files, and a line on each of the others."""
    from liftseg_med.export.as_dicom_seg import write_dicom_seg  # highdicom is slow to import

    written = write_dicom_seg(root, cases, lambda warning: print(f"Warning: {warning}"))
    refusals = [f"patient {patient_id}: {why}" for patient_id, why in written.refused.items()]
    if not written.paths:
        raise ScanError("\n".join([*refusals, "Nothing was exported."]))
    return [case for case in cases if case.id in written.paths], [*written.paths.values()], refusals


def _contents(case: Case) -> tuple[str, str]:
    """Their channels, and the labels that their file tells."""
    return ",".join(case.channels), ",".join(case.label_set.names.values())


def _print_ids(title: str, ids: Sequence[str]) -> None:
    if ids:
        more = f" and {len(ids) - MOST_IDS} more" if len(ids) > MOST_IDS else ""
        print(f"{title}: {', '.join(ids[:MOST_IDS])}{more}")
