"""What a user has accepted is kept, and is what gets reported."""

import getpass
import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import liftseg, save, save_from_slicer, snapshot, table, voxels

import liftseg_med
from liftseg_med.commands.export import export_labels
from liftseg_med.commands.report import rebuild_reports
from liftseg_med.commands.review import decide_and_report
from liftseg_med.errors import InputError, UsageError
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.batch import Request, decide_all
from liftseg_med.review.drawn_on import renumbered, replaced_scans
from liftseg_med.review.folder import ReviewFolder
from liftseg_med.review.layers import read_layer
from liftseg_med.settings.layers import resolve
from liftseg_med.stages.fit.cohort import accepted_cohort

ONE, TWO = "stroke-1", "stroke-2"
COLUMNS = "patient person day status decision labels channels expected_dice"


def results(out):
    return {row["patient"]: row for row in table(out / "results.tsv")}


def ml_in(path):
    image = nib.load(path)
    return np.count_nonzero(image.dataobj) * np.prod(image.header.get_zooms()) / 1000


def finished_mask(out, name, path):
    """The automatic labels without their upper half, and with one far voxel."""
    image = nib.load(out / "patients" / name / "labels.nii.gz")
    mask = np.asanyarray(image.dataobj).copy()
    mask[..., int(np.median(np.nonzero(mask)[2])) :] = 0
    mask[2, 3, 4] = 1
    return save(path, mask, image.affine)


def decide(out, name, verdict, mask=None):
    """Without the reports. Returns the warnings."""
    warnings = []
    list(decide_all(out, [Request(name, verdict, mask)], warnings.append))
    return warnings


def draw(out, name, layer, value, where=np.s_[18, 30, 30]):
    folder = PatientFolder.of(out, name)
    grid, provenance = arrays.read_grid(folder), folder.read_provenance()
    saved = read_layer(getattr(ReviewFolder.of(folder), layer), folder, grid, provenance)
    saved.values[where] = value
    saved.save(saved.values, grid, provenance)


def test_an_unreviewed_cohort_has_its_automatic_labels(finished):
    rows = table(finished / "results.tsv")
    regions = "necrosis edema enhancing whole_tumor tumor_core".replace(" ", "_ml ") + "_ml"
    assert [*rows[0]] == f"{COLUMNS} {regions} lesions side lobe".split()
    for row in rows:
        folder = finished / "patients" / row["patient"]
        assert (row["labels"], row["decision"], row["channels"]) == (
            "automatic",
            "",
            "t1c,t2,flair",
        )
        assert float(row["whole_tumor_ml"]) == pytest.approx(ml_in(folder / "labels.nii.gz"))
        final, automatic = (folder / f"labels{end}.nii.gz" for end in ("_final", ""))
        assert final.read_bytes() == automatic.read_bytes()


def test_an_accepted_mask_and_a_rejection_outlast_a_run_but_not_other_scans(stroke):
    out, sheet = stroke / "out", stroke / "stroke.tsv"
    mask = finished_mask(out, ONE, stroke / "mine=final.nii")
    metrics = (out / "metrics.tsv").read_bytes()
    liftseg("review", out, "--accept", f"{ONE}={mask}", "--reject", TWO)
    assert (out / "metrics.tsv").read_bytes() == metrics
    record = json.loads((out / "review" / ONE / "accepted_1.json").read_text())
    assert (record["user"], record["source"]) == (getpass.getuser(), str(mask))
    work = snapshot(out / "review")

    before = {name: voxels(out / "patients" / name / "labels.nii.gz") for name in (ONE, TWO)}
    liftseg("run", sheet, "-o", out, "--set", "solver.lam=3")
    for name, labels in before.items():
        assert (voxels(out / "patients" / name / "labels.nii.gz") != labels).any()
    assert snapshot(out / "review") == work
    assert np.array_equal(voxels(out / "patients" / ONE / "labels_final.nii.gz"), voxels(mask))
    assert not (out / "patients" / TWO / "labels_final.nii.gz").exists()
    accepted, rejected = results(out).values()
    assert (accepted["labels"], float(accepted["infarct_ml"])) == (
        "accepted",
        pytest.approx(ml_in(mask)),
    )
    assert [rejected[name] for name in ("decision", "labels", "infarct_ml", "lesions")] == [
        "rejected",
        "",
        "",
        "",
    ]
    lesions = table(out / "lesions.tsv")
    assert {(row["patient"], row["method"]) for row in lesions} == {(ONE, "corrected")}
    assert sum(float(row["volume_ml"]) for row in lesions) == pytest.approx(ml_in(mask))
    assert {row["message"] for row in table(out / "status.tsv")} == {""}

    counts = (
        "1 accepted (1 after correction), 0 corrected but not accepted, 0 unreviewed, 1 rejected"
    )
    page = (out / "report.html").read_text()
    assert f"after review: {counts}" in page
    assert f"<title>{ONE}: {ml_in(mask):.1f}</title>" in page
    assert f"<b>{ml_in(mask):.1f} ml</b>" in (out / "patients" / ONE / "report.html").read_text()
    assert "labels have changed since" in (out / "patients" / TWO / "report.html").read_text()
    assert "-s labels_final.nii.gz" in (out / "patients" / ONE / "view.txt").read_text()
    assert "-s labels.nii.gz" in (out / "patients" / TWO / "view.txt").read_text()

    export_labels(out, stroke / "e", "nnunet", None)
    assert [path.name for path in (stroke / "e/labelsTr").iterdir()] == [f"{ONE}.nii.gz"]
    assert np.array_equal(voxels(stroke / f"e/labelsTr/{ONE}.nii.gz"), voxels(mask))

    draw(out, ONE, "edits", 1)
    for name in ("dwi", "adc"):
        shutil.copy(stroke / TWO / f"{name}.nii.gz", stroke / ONE)
    said = liftseg("run", sheet, "-o", out).stdout
    assert "the accepted mask no longer counts: the scan dwi and adc has been replaced" in said
    assert "the edits are not applied" in said
    assert [results(out)[ONE][name] for name in ("decision", "labels")] == ["outdated", "automatic"]
    assert work.items() <= snapshot(out / "review").items()


def test_only_the_user_replaces_an_accepted_mask_and_the_earlier_one_stays(stroke):
    out = stroke / "out"

    def final():
        row = liftseg_med.read_results(out).set_index("patient").loc[ONE]
        return row.labels, round(row.infarct_ml / voxel_ml)

    automatic = voxels(out / "patients" / ONE / "labels.nii.gz")
    count = np.count_nonzero(automatic)
    voxel_ml = ml_in(out / "patients" / ONE / "labels.nii.gz") / count
    draw(out, ONE, "edits", 1, np.s_[3, 4, 5])
    assert final() == ("corrected", count + 1)
    decide(out, ONE, "accepted")
    draw(out, ONE, "edits", 1, np.s_[3, 4, 6])
    assert final() == ("accepted", count + 1)
    rebuild_reports(out, [ONE])
    assert "edited after they were accepted" in table(out / "status.tsv")[0]["message"]
    decide_and_report(out, [ONE], [])
    assert final() == ("accepted", count + 2)
    assert table(out / "status.tsv")[0]["message"] == ""
    stored = [voxels(out / "review" / ONE / f"accepted_{n}.nii.gz").sum() for n in (1, 2)]
    assert stored == [count + 1, count + 2]

    save(out / "review" / ONE / "accepted_2.nii.gz", automatic)
    (out / "patients" / ONE / "labels_final.nii.gz").unlink()
    assert liftseg_med.read_results(out).decision[0] == "outdated"


def test_reading_a_reviewed_folder_has_the_latest_and_writes_nothing(stroke):
    out = stroke / "out"
    draw(out, ONE, "scribbles", 1, np.s_[18, 30, 28:33])
    draw(out, ONE, "edits", 255, np.s_[18, 30, 30])
    decide(out, ONE, "accepted")
    with pytest.raises(UsageError, match="two accepted patients"):
        accepted_cohort(out, resolve("stroke", []))
    decide(out, TWO, "accepted")
    before = snapshot(out)
    read = liftseg_med.read_results(out)
    export_labels(out, stroke / "e", "bids", None)
    cohort = accepted_cohort(out, resolve("stroke", []))
    assert snapshot(out) == before

    assert [row["method"] for row in table(stroke / "e/export.tsv")] == ["corrected", "liftseg"]
    rebuild_reports(out, [])
    written = pd.read_csv(out / "results.tsv", sep="\t", dtype=read.dtypes.to_dict())
    pd.testing.assert_frame_equal(read, written)
    for patient in cohort.patients:
        final = out / "patients" / patient.id / "labels_final.nii.gz"
        assert np.array_equal(voxels(patient.files["truth"].path), voxels(final))
    assert arrays.read_labels(PatientFolder.of(out, ONE), "final")[18, 30, 30] == 0  # the edit won


@pytest.mark.slow
def test_a_fit_learns_the_accepted_masks(stroke):
    out = stroke / "out"
    mask = finished_mask(out, ONE, stroke / "mine.nii")
    decide(out, ONE, "accepted", mask)
    decide(out, TWO, "accepted")
    before = snapshot(out)
    printed = liftseg(
        "fit", out, "-o", stroke / "taught", "--set", "fit.check_outlines=false"
    ).stdout
    assert "the truth is incomplete" in printed  # that mask lacks its upper half
    assert snapshot(out) == before
    for text in (printed, (stroke / "taught/report.html").read_text()):
        assert "model-labelled" in text
        assert "Is that its accuracy?" in text
    for name, labels in ((ONE, mask), (TWO, out / "patients" / TWO / "labels.nii.gz")):
        taught = voxels(stroke / "taught/patients" / name / "aligned/truth.nii.gz")
        assert np.array_equal(taught, voxels(labels))


def test_a_finished_mask_is_taken_voxel_for_voxel_from_any_program(out, tmp_path):
    image = nib.load(out / "patients/glioma-1/labels.nii.gz")
    mask = np.roll(image.dataobj, 2, axis=0)
    flipped = nib.Nifti1Image(np.float32(mask), image.affine).as_reoriented(
        [[1, -1], [0, 1], [2, -1]]
    )
    nib.save(flipped, tmp_path / "turned.nii.gz")
    segments = [("Edema", 1, 0), ("Enhancing tumor", 2, 0), ("Necrosis", 3, 0)]
    save_from_slicer(tmp_path / "s.seg.nrrd", np.uint8([0, 3, 1, 2])[mask], image.affine, segments)
    save(tmp_path / "brats.nii", np.uint8([0, 1, 2, 4])[mask], image.affine)
    for number, name in enumerate(("turned.nii.gz", "s.seg.nrrd", "brats.nii"), start=1):
        warnings = decide(out, "glioma-1", "accepted", tmp_path / name)
        assert np.array_equal(voxels(out / f"review/glioma-1/accepted_{number}.nii.gz"), mask)
        assert len(warnings) == (name == "brats.nii")


def test_nothing_is_decided_unless_all_can_be(out, tmp_path):
    image = nib.load(out / "patients/glioma-1/labels.nii.gz")
    mask, shifted = np.asanyarray(image.dataobj).copy(), image.affine + np.eye(4, k=3) * 1.3
    unknown = [("Edema", 2, 0), ("Cyst of mine", 1, 0), ("Enhancing", 3, 0)]
    causes = {
        save(tmp_path / "a.nii", mask * 3, image.affine): "value 6 that are no single class",
        save(tmp_path / "b.nii", mask, shifted): "matches no channel's grid",
        save_from_slicer(tmp_path / "c.seg.nrrd", mask, image.affine, unknown): "Cyst of mine",
        tmp_path / "d.nii": "does not exist",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=f"(?s)patient glioma-2: .*{cause}.*Nothing was"):
            decide_and_report(out, ["glioma-1", f"glioma-2={path}"], [])
    with pytest.raises(UsageError, match="Did you mean 'glioma-"):
        decide_and_report(out, ["glioma1"], [])
    with pytest.raises(UsageError, match="named 2 times"):
        decide_and_report(out, ["glioma-1"], ["glioma-1"])
    assert not (out / "review").exists()


@pytest.mark.slow
def test_final_labels_that_a_viewer_has_saved_over_are_not_lost(stroke):
    out = stroke / "out"
    final = finished_mask(out, ONE, out / "patients" / ONE / "labels_final.nii.gz")
    mine = voxels(final)
    said = liftseg("run", stroke / "stroke.tsv", "-o", out, "--set", "solver.lam=3").stdout
    assert "labels_final.nii.gz is a file of yours, or you have edited it" in said
    assert np.array_equal(voxels(final), mine)
    decide_and_report(out, [f"{ONE}={final}"], [])
    assert float(results(out)[ONE]["infarct_ml"]) == pytest.approx(ml_in(final))
    assert np.array_equal(voxels(final), mine)
    assert table(out / "status.tsv")[0]["message"] == ""


def test_a_users_own_corrected_labels_and_unreadable_work_are_kept(stroke):
    out = stroke / "out"
    mine = out / "patients" / ONE / "labels_corrected.nii.gz"
    mine.write_text("mine")
    for name, file in ((ONE, "strokes.nii.gz"), (TWO, "decisions.json")):
        (out / "review" / name).mkdir(parents=True)
        (out / "review" / name / file).write_text("damaged")
    draw(out, ONE, "scribbles", 1)
    rebuild_reports(out, [])
    first, second = table(out / "status.tsv")
    assert "is a file of yours" in first["message"]
    assert "decisions.json is damaged" in second["message"]
    assert results(out)[TWO]["infarct_ml"] == ""  # they may have been rejected
    PatientFolder.of(out, ONE).remove_results_from("prepare")
    assert mine.read_text() == "mine"
    assert (out / "review" / ONE / "strokes_earlier_1.nii.gz").read_text() == "damaged"


@pytest.mark.parametrize(
    ("now", "replaced"),
    [
        ({"t1": "a", "t2": "b", "flair": "c"}, []),
        ({"t1": "a"}, []),
        ({"t1": "b", "t2": "a"}, []),
        ({"one": "a", "two": "b"}, []),
        ({"t1": "a", "t2": "x"}, ["t2"]),
        ({"flair": "c"}, ["t1", "t2"]),
    ],
)
def test_which_scans_count_as_replaced(now, replaced):
    assert replaced_scans({"t1": "a", "t2": "b"}, now) == replaced


def test_values_follow_their_class():
    values, lost = renumbered(np.uint8([0, 1, 2, 3, 255]), ["a", "b", "c", "d"], ["c", "a"])
    assert (values.tolist(), lost) == ([0, 2, 0, 1, 255], ["b"])


@pytest.mark.slow
def test_an_accepted_mask_follows_to_another_reference_and_order_of_classes(out, sheet):
    decide(out, "glioma-1", "accepted")
    before = liftseg_med.read_results(out).iloc[0]
    order = "--set", "channels=[flair, t1c, t2]", "--set", "classes=[edema, enhancing, necrosis]"
    liftseg("run", sheet, "-o", out, *order)
    after = liftseg_med.read_results(out).iloc[0]
    assert after.labels == "accepted"
    for name in ("edema_ml", "enhancing_ml", "necrosis_ml"):
        assert after[name] == pytest.approx(before[name], rel=0.05)
