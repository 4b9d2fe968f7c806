"""The working labels, their history and the decisions on them, without a browser."""

import json
import zlib
from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest
from helpers import save, table
from review_page import automatic_labels, change, dab, decide, in_memory_order, saved_layer

from liftseg_med.commands.report import rebuild_reports
from liftseg_med.io.images.geometry import slice_numbers
from liftseg_med.io.images.image import open_image
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review import decisions
from liftseg_med.review.layers import read_layer
from liftseg_med.review.server import history
from liftseg_med.review.server.editor import checksum
from liftseg_med.review.server.errors import Conflict, Unavailable
from liftseg_med.review.server.messages import Change, Note
from liftseg_med.review.server.scans import pack_scan
from liftseg_med.review.server.session import Session
from liftseg_med.settings.layers import resolve

ID = "stroke-1"


@pytest.fixture
def session(stroke):
    return Session(stroke / "out")


def labels_of(session):
    return session.open(ID).working().labels


def accept_a_file(session):
    mask = np.roll(automatic_labels(session.outdir, ID), 2, axis=2)
    decisions.decide(session.folder(ID), "accepted", "", mask, "file", session.outdir / "mine.nii")
    return mask


def test_a_decision_holds_for_the_labels_that_were_seen(session):
    editor, seen = session.open(ID), checksum(labels_of(session))
    session.annotate(Note(id=ID, key="note", note="fine", earlier=""))
    decide(session, ID, "accepted")
    with pytest.raises(Conflict, match="Another tab"):
        editor.decide("rejected", seen, "")
    key = dab(session, ID, 1, (18, 10, 30), "edits")
    with pytest.raises(Conflict, match="changed since"):
        editor.decide("accepted", seen, session.status(ID)["revision"])
    assert session.status(ID)["hasLaterEdits"]

    change(session, ID, "undo", step=key)
    assert not session.status(ID)["hasLaterEdits"]
    rebuild_reports(session.outdir, [ID])
    (row,) = (row for row in table(session.outdir / "review.tsv") if row["patient"] == ID)
    assert (row["decision"], row["note"]) == ("accepted", "fine")
    assert not [*session.outdir.glob("patients/*/labels_corrected.nii.gz")]


def test_an_accepted_file_is_the_start_of_the_first_edit(session):
    dab(session, ID, 1, (5, 5, 5), "edits")
    mask, review = accept_a_file(session), session.outdir / "review" / ID
    assert np.array_equal(labels_of(session), mask)
    assert session.open(ID).working().undoable == []
    decide(session, ID, "accepted")
    assert json.loads((review / "accepted_2.json").read_text())["made_from"] == "file"

    key = dab(session, ID, 1, (18, 10, 30), "edits")
    decide(session, ID, "accepted")
    assert np.argwhere(in_memory_order(review / "accepted_3.nii.gz") != mask).tolist() == [
        [18, 10, 30]
    ]
    assert json.loads((review / "accepted_3.json").read_text())["made_from"] == "corrected"
    change(session, ID, "undo", step=key)
    assert np.array_equal(labels_of(session), mask)
    assert session.open(ID).working().has_later_edits


def test_during_a_run_an_edit_of_an_accepted_mask_waits(session):
    accept_a_file(session)
    editor = session.open(ID)
    editor.working()
    session.folder(ID).record_path("score").unlink()
    with pytest.raises(Unavailable):
        editor.change(Change(id=ID, frame="any", key="key", kind="edits", runs=[0, 1, 1]))


def test_two_tabs_share_a_history_and_neither_undoes_what_it_has_not_seen(session, monkeypatch):
    monkeypatch.setattr(history, "MOST_STEPS", 3)
    other = Session(session.outdir)
    keys = [dab(one, ID, 1, (1, 1, x), "edits") for x, one in enumerate([session, other] * 2)]
    with pytest.raises(Conflict, match="Another tab"):
        change(session, ID, "undo", step=keys[2])
    for key in keys[:0:-1]:
        change(session, ID, "undo", step=key)
    with pytest.raises(Conflict):
        change(session, ID, "undo", step=keys[0])
    dab(other, ID, 1, (1, 1, 3), "edits", key=keys[3])  # sent again
    assert np.argwhere(saved_layer(session.outdir, ID, "edits")).tolist() == [[1, 1, 0]]

    cleared = change(other, ID, "clear")
    assert np.array_equal(labels_of(session), automatic_labels(session.outdir, ID))
    change(session, ID, "undo", step=cleared)
    assert labels_of(other)[1, 1, 0]


def test_the_notes_of_two_tabs_are_both_kept(session):
    for key, note in (("a", "one"), ("b", "two"), ("a", "one")):
        session.annotate(Note(id=ID, key=key, note=note, earlier=""))
    assert session.status(ID)["note"] == "one / two"


def test_an_unreadable_layer_is_kept_and_a_damaged_history_starts_anew(session):
    review = session.outdir / "review" / ID
    review.mkdir(parents=True)
    for name in ("edits.nii.gz", "history.json"):
        (review / name).write_text("damaged")
    key = dab(session, ID, 1, layer="edits")
    change(session, ID, "undo", step=key)
    assert (review / "edits_earlier_1.nii.gz").read_text() == "damaged"


def test_scribbles_follow_their_class_when_the_classes_change(out):
    session, folder = Session(out), PatientFolder.of(out, "glioma-1")
    for value in (1, 3, 255):
        dab(session, "glioma-1", value, (20, 30, value % 50))
    other = {"channels": ["t1c"], "classes": ["enhancing"], "channel_classes": {"t1c": "enhancing"}}
    editor = session.open("glioma-1")
    provenance = folder.read_provenance().model_copy(update={"settings": resolve(None, [other])})
    layer = read_layer(editor.review.scribbles, folder, editor.patient.grid, provenance)
    assert layer.values[20, 30, [1, 3, 5]].tolist() == [0, 1, 255]
    assert "necrosis are not applied" in layer.warnings[0]


def test_slice_numbers_are_the_files_in_any_orientation(tmp_path):
    data = np.zeros((4, 6, 8), np.uint8)
    data[0, 1, 2] = 1
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        affine = nib.affines.from_matvec(np.eye(3)[:, order] * signs)
        image = open_image(save(tmp_path / "image.nii", data, affine))
        (voxel,) = np.argwhere(image.read_labels().data)
        numbers = [along[at] for along, at in zip(slice_numbers(image.grid), voxel, strict=True)]
        assert [numbers[2 - axis] for axis in order] == [1, 2, 3]


@pytest.mark.parametrize(("scale", "error"), [(1, 0), (1e-6, 1e-7), (333.3, 30)])
def test_a_packed_scan_tells_its_intensities(scale, error):
    data = (np.random.default_rng(0).integers(-50, 3000, (6, 7, 8)) * scale).astype(np.float32)
    data[0, 0, 0] = np.nan
    scan = pack_scan(data, np.ones(data.shape, bool))
    levels = np.frombuffer(zlib.decompress(scan.levels), "<u2").astype(float)
    assert levels[0] == 0
    assert np.abs(scan.lowest + (levels - 1) * scan.step - data.ravel())[1:].max() <= error
