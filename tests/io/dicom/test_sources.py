"""Naming a series in a folder, a zip or a file, and what of it reaches an output folder."""

import gzip
import zipfile

import nibabel as nib
import numpy as np
import pytest
from dicom_files import DATA, enhanced, slices, write, write_series
from helpers import files_in, liftseg, statuses, voxels

from liftseg_med.errors import ScanError
from liftseg_med.io.dicom import headers, selection, survey
from liftseg_med.io.images.identity import file_signature, sha256
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source

UID = "1.2.840.4711.5"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Series 3 and 12 in one folder, whose voxels are DATA plus their number."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    write_series(tmp_path / "study", DATA + 3, SeriesNumber=3, SeriesDescription="T2 of Wu Li")
    write_series(tmp_path / "study", DATA + 12, SeriesNumber=12, SeriesInstanceUID=UID)
    (tmp_path / "study/notes.txt").write_text("not DICOM")
    return tmp_path / "study"


def number_of(text):
    (number,) = np.unique(open_image(Source.parse(str(text))).read().data - DATA.T)
    return number


def zipped(folder, prefix=""):
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in folder.iterdir():
            archive.writestr(prefix + path.name, path.read_bytes())
            archive.writestr(f"__MACOSX/._{path.name}", b"")
    return folder.with_suffix(".zip")


def test_a_series_is_picked_by_number_or_uid_in_a_folder_or_a_zip(study):
    archive = zipped(study, "../../")
    before = sorted(study.parent.rglob("IM*"))
    for path in (study, archive):
        assert [number_of(f"{path}#{name}") for name in ("3", "012", UID)] == [3, 12, 12]
    assert number_of(f"{study.parent}#3") == 3  # which holds both, and so each image twice
    assert sorted(study.parent.rglob("IM*")) == before


def test_a_path_that_exists_with_its_number_sign_is_that_path(study):
    write_series(study.with_name("study#3"), DATA + 1)
    assert number_of(f"{study}#3") == 1


def test_a_source_does_not_show_its_uid_and_still_leads_to_the_series(study):
    shown = str(Source.parse(f"{study}#{UID}:0"))
    assert UID not in shown
    assert number_of(shown) == 12


def test_a_multi_frame_file_is_a_scan_and_a_single_slice_is_not(tmp_path):
    whole, one = write(tmp_path, [enhanced(slices(DATA + 5)), slices()[0]])
    assert number_of(whole) == 5
    with pytest.raises(ScanError, match="one slice of a DICOM series"):
        open_image(one)


@pytest.mark.parametrize(("ending", "cause"), [("", "holds 2 DICOM series"), ("#4", "no series")])
def test_the_choice_is_listed_without_any_text_of_the_headers(study, ending, cause):
    with pytest.raises(ScanError, match=rf"{cause}. There is #3 \(7 images\), #12 \(7 images\)\."):
        number_of(f"{study}{ending}")


def test_a_number_that_two_studies_have_is_refused(study):
    write_series(study / "later", SeriesNumber=3, StudyInstanceUID="1.7")
    with pytest.raises(ScanError, match="names 2 series"):
        number_of(f"{study}#3")


def test_a_damaged_file_of_unknown_series_warns_the_series_beside_it(study):
    (study / "IM0099").touch()
    (warning,) = open_image(Source(study, series="3")).warnings
    assert "damaged DICOM file (IM0099), which may be the first or last" in warning


def test_zips_that_are_cut_short_nested_or_huge_are_refused(study, monkeypatch):
    archive = zipped(study)
    with zipfile.ZipFile(study.parent / "outer.zip", "w") as outer:
        outer.write(archive, "inner.zip")
    with pytest.raises(ScanError, match="a zip within a zip"):
        open_image(study.parent / "outer.zip")
    monkeypatch.setattr(headers, "MOST_BYTES", 100)
    with pytest.raises(ScanError, match="the limit"):
        open_image(archive)
    archive.write_bytes(archive.read_bytes()[:-200])
    with pytest.raises(ScanError, match="truncated zip"):
        open_image(archive)


def test_a_folder_is_surveyed_once_and_then_only_its_new_files(study, monkeypatch):
    looked_at = []

    def read_header(member, opener):
        looked_at.append(member)
        return headers.read_header(member, opener)

    monkeypatch.setattr(survey, "read_header", read_header)
    assert (number_of(f"{study}#3"), number_of(f"{study}#12")) == (3, 12)
    assert len(looked_at) == 15
    selection._surveyed.clear()  # as in another process
    write_series(study, DATA + 20, SeriesNumber=20)
    assert number_of(f"{study}#20") == 20
    assert len(looked_at) == 15 + 7
    (kept,) = (study.parent / "cache").rglob("*.json")
    assert not any(trace in kept.read_text() for trace in ("IM0", "study", UID))


@pytest.mark.parametrize("pack", [lambda folder: folder, zipped], ids=["folder", "zip"])
def test_a_series_is_the_same_when_others_arrive_and_not_when_it_changes(study, pack):
    three, twelve = (Source(pack(study), series=number) for number in ("3", "12"))
    assert file_signature(three) != file_signature(twelve)
    before = sha256(three)
    assert before != sha256(twelve)
    write_series(study, SeriesNumber=20)
    pack(study)
    assert sha256(three) == before
    selection.select_series(Source(study, series="3")).members[0].path.unlink()
    pack(study)
    assert sha256(three) != before


@pytest.mark.slow
def test_a_run_on_dicom_gives_the_same_labels_names_nobody_and_sees_a_changed_file(
    finished_stroke, tmp_path
):
    files = files_in(finished_stroke / "stroke-1")
    for number, name in enumerate(["dwi", "adc"]):
        tags = {"SeriesNumber": number, "SeriesInstanceUID": f"{UID}{number}"}
        scan = voxels(files[name]), nib.load(files[name]).affine
        paths = write_series(tmp_path / "study", *scan, SeriesDescription="Wu Li", **tags)
    sheet, out = tmp_path / "sheet.csv", tmp_path / "out"
    sheet.write_text(f"patient,dwi,adc\n1,study#0,study#{UID}1\n2,study,\n")
    liftseg("run", sheet, "-o", out, "--preset", "stroke", status=1)
    assert statuses(out) == {"1": "ok", "2": "failed"}

    ours, theirs = out / "patients/1", finished_stroke / "out/patients/stroke-1"
    labels = [open_image(folder / "labels.nii.gz").read().data for folder in (ours, theirs)]
    assert labels[0].any()
    assert np.array_equal(*labels)
    for path in filter(lambda path: path.is_file(), out.rglob("*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        for trace in (b"Quixotic", b"ZZ-90817", b"19570304", b"Infirmary", b"Wu Li", UID.encode()):
            assert trace not in content, path

    paths[5].unlink()
    liftseg("run", sheet, "-o", out, status=1)
    assert statuses(out) == {"1": "failed", "2": "failed"}
