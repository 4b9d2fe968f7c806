"""Sorting an export that pydicom wrote, and again after it and the sheet have changed."""

import csv
import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from dicom_files import DATA, tilted, write_series
from helpers import save

from liftseg_med.commands.sort import sort_export
from liftseg_med.errors import UsageError
from liftseg_med.io.cohorts.cohort import read_cohort
from liftseg_med.io.images.image import open_image
from liftseg_med.sorting.contrast_agent import LEAST_WITH, MOST_WITHOUT
from liftseg_med.sorting.enhancement import enhancement
from liftseg_med.sorting.pictures import upright

CHANNELS = ["t1c", "t2", "flair"]
T1 = {"ScanningSequence": "SE", "RepetitionTime": 500, "EchoTime": 9}
PROTOCOLS = {
    2: T1,
    3: {"ScanningSequence": "SE", "RepetitionTime": 4500, "EchoTime": 100},
    4: {"RepetitionTime": 9000, "EchoTime": 90, "InversionTime": 2500},
    5: T1 | {"ContrastBolusAgent": "Gadovist"},
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def write_study(folder, study, name="Wu^Li", date="20200102", numbers=PROTOCOLS, **tags):
    """Each series' voxels are DATA plus ten times the study's number plus its own."""
    for number in numbers:
        ids = {"PatientName": name, "PatientID": f"H-{name}", "StudyInstanceUID": f"1.{study}"}
        ids |= {
            "SeriesNumber": number,
            "StudyDate": date,
            "SeriesInstanceUID": f"2.{study}.{number}",
        }
        write_series(folder, DATA + 10 * study + number, **ids, **PROTOCOLS[number], **tags)


def sort(tmp_path, cores=1):
    """By each row's id, what its cells lead to."""
    sort_export(tmp_path / "export", tmp_path / "samples.csv", CHANNELS, "brats", cores)
    return {
        patient.id: [
            int((open_image(source).read().data - DATA.T).mean()) if source else None
            for source in map(patient.files.get, CHANNELS)
        ]
        for patient in read_cohort(tmp_path / "samples.csv", CHANNELS).patients
    }


def rows_of(path, **options):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), **options))


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("cores", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_heap_becomes_a_row_for_each_study_that_names_nobody(tmp_path, capsys, cores):
    export = tmp_path / "export"
    write_study(export, 1, date="20210607", SeriesDescription="<script>=FLAIR")
    write_study(export, 2, date="20200102")
    write_study(export / "DOE_JOHN/1", 3, "Doe^John", "20220101", numbers=[2, 3, 4])
    write_study(tmp_path / "packed", 4, "Roe^Ann", "20230101")
    shutil.make_archive(export / "a", "zip", tmp_path / "packed")
    (export / "broken.zip").write_bytes(b"PK")
    (export / "cut").write_bytes(bytes(128) + b"DICM\x02\0")
    before = files_in(export)

    assert sort(tmp_path, cores) == {
        "P001-1": [25, 23, 24],
        "P001-2": [15, 13, 14],
        "P002-1": [None, 33, 34],
        "P003-1": [45, 43, 44],
    }
    rows = rows_of(tmp_path / "samples.csv")
    assert [(row["person"], row["date"]) for row in rows[:2]] == [
        *(("P001", "2020-01-02"), ("P001", "2021-06-07"))
    ]
    assert [row["t2"] for row in rows[2:]] == ["export#2.3.3", "export/a.zip#3"]
    assert files_in(export) == before

    listed = rows_of(tmp_path / "samples_series.tsv", delimiter="\t")
    assert len(listed) == 15
    assert {row["patient_id"] for row in listed if row["patient"] == "P002-1"} == {"H-Doe^John"}
    page = (tmp_path / "samples_series.html").read_text()
    assert page.count("data:image/jpeg") == 15
    assert "<script>=" not in page
    said = capsys.readouterr().out
    for words in ("P002-1: t1c is empty", "identify patients", "broken.zip", "export/cut"):
        assert words in said


def test_sorting_a_grown_export_keeps_the_ids_and_every_edit(tmp_path, capsys):
    export, sheet = tmp_path / "export", tmp_path / "samples.csv"
    for study, name in enumerate(["A^A", "B^B", "C^C"], start=1):
        write_study(export / str(study), study, name, f"202{study}0101")
    write_study(export / "4", 4, "D^D", "20240101", numbers=[2, 3])
    sort(tmp_path)
    first, second, _, fourth = rows_of(sheet)
    first |= {"patient": "anna-pre", "person": "anna", "truth": "a; é.nii"}
    second |= {"t1c": "export/2#2", "flair": ""}
    with sheet.open("w", encoding="cp1252") as file:  # as Excel saves it in much of Europe
        writer = csv.DictWriter(file, list(first), delimiter=";")
        writer.writeheader()
        writer.writerows([fourth, second, first])

    write_study(export / "4", 4, "D^D", "20240101", numbers=[4, 5])
    write_study(export / "1", 5, "A^A", "20190101")  # so that numbers no longer tell in there
    write_study(export / "0", 6, "E^E", "20180101")
    expected = {
        "P004-1": [45, 43, 44],
        "P002-1": [22, 23, None],
        "anna-pre": [15, 13, 14],
        "P001-2": [55, 53, 54],
        "P005-1": [65, 63, 64],
    }
    assert list(sort(tmp_path).items()) == list(expected.items())
    assert "P004-1: flair is now series 4, and was empty" in capsys.readouterr().out
    rows = rows_of(sheet)
    assert (rows[2]["truth"], rows[3]["person"]) == ("a; é.nii", "anna")
    written = sheet.read_bytes()
    assert sort(tmp_path) == expected
    assert sheet.read_bytes() == written


def test_a_sheet_that_is_not_its_own_is_left_alone(tmp_path):
    write_study(tmp_path / "export", 1)
    (tmp_path / "samples.csv").write_text("patient,t1c\n")
    with pytest.raises(UsageError, match="give the sheet another name"):
        sort(tmp_path)


def test_an_id_that_everyone_has_makes_nobody_the_same_person(tmp_path):
    for study in (1, 2):
        write_study(tmp_path / f"export/{study}", study, numbers=[3])
        for path in (tmp_path / f"export/{study}").iterdir():
            content = path.read_bytes().replace(b"H-Wu^Li", b"ANON   ").replace(b"Wu^Li", b"None ")
            path.write_bytes(content)
    assert list(sort(tmp_path)) == ["P001-1", "P002-1"]


def test_a_broken_series_is_passed_over_for_a_whole_one(tmp_path):
    write_study(tmp_path / "export", 1, numbers=[3])
    tags = {"PatientID": "H-Wu^Li", "StudyInstanceUID": "1.1", "SeriesNumber": 9} | PROTOCOLS[3]
    write_series(tmp_path / "export", **tags)[3].unlink()
    assert sort(tmp_path) == {"P001-1": [None, 13, None]}
    assert "lacks 1 slice" in (tmp_path / "samples_series.tsv").read_text()


@pytest.mark.parametrize(
    "name",
    ["{study}/x_{number}", "sub-0{study}/anat/sub-0{study}_run-{number}", "s{study}_{number}"],
)
def test_nifti_files_are_sorted_by_their_sidecars(tmp_path, name):
    for study, number in np.ndindex(2, 4):
        path = tmp_path / "export" / name.format(study=study, number=number)
        path.parent.mkdir(parents=True, exist_ok=True)
        save(path.with_suffix(".nii.gz"), DATA + 10 * study + number + 2, tilted(0, 0, 0))
        fields = {"SeriesNumber": number + 2, "AcquisitionTime": f"1{study}:0{number}:0.5"}
        for key, value in PROTOCOLS[number + 2].items():
            fields[key] = value / 1000 if key.endswith("Time") else value
        path.with_suffix(".json").write_text(json.dumps(fields))
    assert sort(tmp_path) == {"P001-1": [5, 3, 4], "P002-1": [15, 13, 14]}


def write_nifti(folder, name, number, protocol):
    folder.mkdir(exist_ok=True)
    save(folder / f"{name}.nii", DATA + number, tilted(0, 0, 0))
    times = {key: ms / 1000 for key, ms in PROTOCOLS[protocol].items() if key.endswith("Time")}
    (folder / f"{name}.json").write_text(json.dumps({"SeriesNumber": number} | times))


@pytest.mark.parametrize(
    ("names", "rows"),
    [
        (["site_a_3", "site_a_3_e2_ph", "site_b_3"], [[None, 3, None], [None, None, 3]]),
        (["one", "one_e2_ph", "other"], [[None, 3, None], [None, None, 3]]),
        (["w_x_y_z_a", "w_x_y_z_a_e2_ph", "w_x_y_z_b"], [[None, None, None]]),
    ],
)
def test_sidecars_that_name_nobody_never_join_two_series_of_one_number(tmp_path, names, rows):
    for name, protocol in zip(names, [3, 2, 4], strict=True):
        write_nifti(tmp_path / "export", name, 3, protocol)
    assert list(sort(tmp_path).values()) == rows


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("signs", [(1, 1), (-1, 1), (1, -1)])
def test_a_picture_has_the_patients_left_on_the_right_and_the_front_on_top(order, signs):
    affine = np.eye(4)
    affine[:2, :2] = np.eye(2)[:, order] * signs
    left, back = nib.affines.apply_affine(affine, np.indices((4, 4, 1)).T[0].swapaxes(0, 1)).T[:2]
    picture = upright((left - back).T, affine)
    assert picture.argmax() == 3


def test_real_scans_show_contrast_agent_in_their_voxels(data):
    def score(path):
        return enhancement(open_image(data / path).read())

    assert score("raw/TCGA-FG-6692/t1c.nii.gz") > LEAST_WITH
    assert score("ms/104670/t1.nii.gz") < MOST_WITHOUT
