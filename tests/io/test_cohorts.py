"""Sample sheets and dataset folders."""

import json
import re
from urllib.parse import unquote

import numpy as np
import openpyxl
import pytest
from helpers import liftseg, save, touch
from hypothesis import given, settings
from hypothesis import strategies as st

from liftseg_med.errors import UsageError
from liftseg_med.ids import folder_name
from liftseg_med.io.cohorts import sheets
from liftseg_med.io.cohorts.cohort import read_cohort

GLIOMA, STROKE = ["t1c", "t2", "flair"], ["dwi", "adc"]
CLEAN = "patient\tt1c\tt2\tflair\ttruth\nMüller\ta/1.nii\ta/2.nii\ta/3.nii\ta/4.nii\n"
EXPECTED = {"Müller": {"t1c": "a/1.nii", "t2": "a/2.nii", "flair": "a/3.nii", "truth": "a/4.nii"}}


def listed(path, channels=GLIOMA):
    root = path if path.is_dir() else path.parent
    return {
        patient.id: {role: str(s).removeprefix(f"{root}/") for role, s in patient.files.items()}
        for patient in read_cohort(path, channels).patients
    }


def sheet_of(folder, content):
    (folder / "sheet.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "sheet.txt"


FORMS = {
    "tabs": CLEAN,
    "commas": CLEAN.replace("\t", ","),
    "semicolons": CLEAN.replace("\t", ";"),
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "padding and case": CLEAN.replace("t1c", " T1C ").replace("patient", "Patient "),
    "aliases": CLEAN.replace("t1c", "t1ce").replace("truth", "seg").replace("patient", "subject"),
    "title and empty rows": "Cohort, 2024\n\n" + CLEAN.replace("\n", "\n\t\t\n\n"),
    "extra columns": CLEAN.replace("truth", "truth\tage").replace("4.nii", "4.nii\t61"),
    "backslashes": CLEAN.replace("/", "\\"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_sheet(tmp_path, form):
    assert listed(sheet_of(tmp_path, FORMS[form])) == EXPECTED


def test_damaged_utf8_is_refused_and_not_garbled(tmp_path):
    with pytest.raises(UsageError, match="Save it as UTF-8"):
        listed(sheet_of(tmp_path, CLEAN.encode() + b"\xe9"))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append(line.split("\t"))
    book.active.append([7, "a", "b", "c"])
    book.active["A3"].number_format = "000"
    book.save(tmp_path / "sheet.xlsx")
    assert listed(tmp_path / "sheet.xlsx") == EXPECTED | {
        "007": dict(zip(GLIOMA, "abc", strict=True))
    }


def test_ids_stay_text(tmp_path):
    ids = ["007", "1e3", "NA", "123_456", "a.b", "Müller", "True", "{a}", "<a>", "{" * 85]
    rows = "".join(f"{name},a,b\n" for name in ids)
    assert [*listed(sheet_of(tmp_path, f"patient,dwi,adc\n{rows}"), STROKE)] == ids


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        (["a", "a"], "repeats"),
        (["a", "A"], "differs only in case"),
        (["../a"], "lead out"),
        ([".."], "lead out"),
        (["=1+1"], "formula"),
        ([""], "is empty"),
        (["<a>", "<A>"], "differs only in case"),
        (["{a}", "%7Ba%7D"], "share its output folder with '{a}' in row 2"),
        (["%3ca%3e", "<a>"], "share its output folder"),
        (["é" * 101], "longer than 200 bytes"),
        (["{" * 85 + "a"], "folder name of over 255 bytes"),
    ],
)
def test_unusable_ids_are_refused(tmp_path, ids, cause):
    rows = "".join(f"{name},a,b\n" for name in ids)
    with pytest.raises(UsageError, match=f"row {len(ids) + 1}: .*{cause}"):
        listed(sheet_of(tmp_path, f"patient,dwi,adc\n{rows}"), STROKE)


@pytest.mark.parametrize(
    ("patient_id", "folder"),
    [
        ("Müller 100%", "Müller 100%"),
        ("{a}}", "%7Ba%7D%7D"),
        ("<unknown>", "%3Cunknown%3E"),
        ("<<a_1>><b>", "<%3Ca_1%3E>%3Cb%3E"),
        ("<img src=x>", "<img src=x>"),
        ("<A><1a><>", "<A><1a><>"),
    ],
)
def test_folder_names(patient_id, folder):
    assert folder_name(patient_id) == folder


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*"{}<<>>aaZ1_ é", "<a>", "<a", "b>"]), max_size=12).map("".join))
def test_a_folder_name_holds_nothing_that_snakemake_substitutes(patient_id):
    substituted = re.compile(r"[{}]|<[a-z][a-z0-9_]*>")
    folder = folder_name(patient_id)
    assert not substituted.search(folder)
    assert unquote(folder) == patient_id
    assert folder == patient_id or substituted.search(patient_id)


def test_the_limit_on_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 2)
    with pytest.raises(UsageError, match="limit"):
        listed(sheet_of(tmp_path, "patient,dwi,adc\na,b,c\nd,e,f\n"), STROKE)


PIECES = [
    *'\t,;"\n\r\\/:~ \0\ufeff',
    "patient",
    "dwi",
    "adc",
    "seg",
    "..",
    "é",
    "a",
    "1",
    "~/",
    "x" * 300,
]


@settings(max_examples=400)
@given(
    st.sampled_from(["", "patient,dwi,adc\n", "patient\tdwi\n", "PK\x03\x04"]),
    st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=25),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.binary(max_size=2),
)
def test_any_sheet_gives_a_cohort_or_a_clear_error(tmp_path_factory, head, pieces, code, tail):
    content = (head + "".join(pieces)).encode(code, "replace") + tail
    path = sheet_of(tmp_path_factory.getbasetemp(), content)
    try:
        ids = [*listed(path, STROKE)]
    except UsageError as error:
        assert str(path) in str(error)
    else:
        assert ids
        assert all((path.parent / name).parent == path.parent and name != ".." for name in ids)


VSD = "HGG/pat1/VSD.Brain.XX.O.{0}.1/VSD.Brain.XX.O.{0}.1.mha"
LAYOUTS = [
    ("pat1", "brats2015", VSD, ["MR_T1c", "MR_T2", "MR_Flair", "OT", "MR_T1"]),
    ("B18_1", "brats2021", "HGG/B18_1/B18_1_{}.nii.gz", ["t1ce", "t2", "flair", "seg", "t1"]),
    ("B-0-1", "brats2023", "B-0-1/B-0-1-{}.nii.gz", ["t1c", "t2w", "t2f", "seg", "t1n"]),
    (
        "UPENN-GBM-01_11",
        "brats2021",
        "x/UPENN-GBM-01_11_{}.nii.gz",
        ["T1GD", "T2", "FLAIR", "segm", "T1"],
    ),
]


@pytest.mark.parametrize(("name", "scheme", "pattern", "parts"), LAYOUTS)
def test_brats_layouts(tmp_path, name, scheme, pattern, parts):
    files = [pattern.format(part) for part in parts]
    touch(tmp_path, *files)
    assert listed(tmp_path) == {name: dict(zip([*GLIOMA, "truth"], files, strict=False))}
    assert read_cohort(tmp_path, GLIOMA).truth_labels == scheme


def test_decathlon_takes_the_order_from_its_description(tmp_path):
    touch(tmp_path, "imagesTr/B_001.nii.gz", "imagesTr/._B_001.nii.gz", "labelsTr/B_001.nii.gz")
    order = {"0": "FLAIR", "1": "T1w", "2": "t1gd", "3": "T2w"}
    (tmp_path / "dataset.json").write_text(json.dumps({"modality": order}))
    scans = {role: f"imagesTr/B_001.nii.gz:{i}" for role, i in zip(GLIOMA, "230", strict=True)}
    assert listed(tmp_path) == {"B_001": scans | {"truth": "labelsTr/B_001.nii.gz"}}


def test_bids_with_sessions_and_derivatives_and_two_candidates(tmp_path):
    files = {role: f"sub-1/ses-2/dwi/sub-1_ses-2_{role}.nii.gz" for role in STROKE}
    files["truth"] = "derivatives/sub-1/ses-2/sub-1_ses-2_msk.nii.gz"
    touch(tmp_path, *files.values())
    assert listed(tmp_path, STROKE) == {"sub-1_ses-2": files}
    touch(tmp_path, "sub-1/ses-2/dwi/sub-1_ses-2_run-2_dwi.nii.gz")
    (problem,) = read_cohort(tmp_path, STROKE).patients[0].problems
    assert files["dwi"] in problem
    assert "run-2" in problem


def test_check_lists_every_problem_in_one_pass(tmp_path):
    for name, shape in {"a": (4, 4, 4), "b": (4, 4, 4), "small": (5, 4, 4)}.items():
        save(tmp_path / f"{name}.nii", np.ones(shape, np.uint8))
    (tmp_path / "empty.nii").touch()
    rows = "good,a.nii,b.nii,\n[bold]one,gone.nii,empty.nii,\ntwo,a.nii,b.nii,small.nii\n"
    path = sheet_of(tmp_path, f"patient,dwi,adc,truth\n{rows}")
    lines = liftseg("check", path, "--preset", "stroke", status=1).stdout.splitlines()
    problems = [line for line in lines if line.startswith("Problem")]
    words = ["[bold]one: dwi", "[bold]one: adc", "two: truth"]
    assert [word in problem for word, problem in zip(words, problems, strict=True)] == [True] * 3
    assert lines[1].split() == ["good", *["4x4x4", "(1x1x1", "mm)"] * 2, "-", "-", "ok"]


def test_a_column_that_only_looks_like_another_tools_labels_is_mentioned(tmp_path):
    sheet = sheet_of(tmp_path, "patient,dwi,adc,labels_one,Labels Two\na,1.nii,2.nii,3.nii,4.nii\n")
    assert list(listed(sheet, STROKE)["a"]) == ["dwi", "adc", "labels_one"]
    (note,) = read_cohort(sheet, STROKE).notes
    assert "'Labels Two' is not used" in note


def test_a_sheet_names_the_person_of_each_visit(tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("patient,Person,flair\n1,anna,a.nii\n2,anna,b.nii\n3,NA,c.nii\n")
    patients = read_cohort(sheet, ["flair"]).patients
    assert [patient.person for patient in patients] == ["anna", "anna", None]
    assert all(list(patient.files) == ["flair"] for patient in patients)
