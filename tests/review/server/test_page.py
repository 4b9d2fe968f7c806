"""A review in the browser: looking, scribbling and deciding."""

import signal

import nibabel as nib
import numpy as np
import pytest
from helpers import table, voxels
from review_page import (
    automatic_labels,
    drag,
    drawn,
    in_memory_order,
    picture,
    press,
    saved_layer,
    serving,
    serving_in_thread,
    settle,
    shown_labels,
    tab,
)
from scipy import ndimage

from liftseg_med.masks.label_files import labels_file
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review import decisions
from liftseg_med.review.corrector import Corrector

MARKUP = '=<img src=x onerror="alert(1)">'


def verdicts(out):
    return {row["patient"]: (row["decision"], row["note"]) for row in table(out / "review.tsv")}


@pytest.mark.slow
def test_a_review_in_the_browser(browser, out):
    first, second = verdicts(out)
    automatic = (out / "patients" / first / "labels.nii.gz").read_bytes()
    with serving(out) as (server, address), tab(browser, address) as page:
        assert page.inner_text("#patient") == first
        press(page, "+", "r", "s", "2", "[")
        box = page.locator(".view.large canvas").bounding_box()
        page.mouse.move(box["x"] + 0.62 * box["width"], box["y"] + 0.4 * box["height"])
        page.mouse.down()  # toward the patient's left and front
        page.mouse.move(box["x"] + 0.68 * box["width"], box["y"] + 0.4 * box["height"])
        page.mouse.up()
        settle(page)
        scribbles = saved_layer(out, first, "strokes")
        _, y, x = np.argwhere(scribbles == 2).mean(axis=0) / scribbles.shape
        assert (y > 0.5, x < 0.5, np.unique(scribbles).tolist()) == (True, True, [0, 2])
        press(page, "z")
        assert not saved_layer(out, first, "strokes").any()
        press(page, "y", "w")
        assert np.array_equal(saved_layer(out, first, "strokes"), scribbles)
        drag(page, 0, np.argwhere(scribbles)[0])
        settle(page)
        assert np.count_nonzero(saved_layer(out, first, "strokes") != scribbles) == 1

        with tab(browser, address) as other:
            press(other, "s", "0")
            drag(other, 0, np.argwhere(scribbles)[0] - [0, 12, 0])
            settle(other)
        assert np.unique(saved_layer(out, first, "strokes")).tolist() == [0, 2, 255]
        page.wait_for_function("() => patient.scribbles.includes(255)")

        shown = shown_labels(page)
        press(page, "t")
        page.keyboard.insert_text(MARKUP)
        press(page, "Escape", "a")
        assert page.inner_text("#patient") == second
        press(page, "x")
        press(page, "p")
        assert (page.input_value("#note"), page.inner_text("#decision")) == (MARKUP, "accepted")
        server.send_signal(signal.SIGINT)
        assert server.wait(200) == 0

    assert verdicts(out) == {first: ("accepted", f"'{MARKUP}"), second: ("rejected", "")}
    assert (out / "patients" / first / "labels.nii.gz").read_bytes() == automatic
    for name in ("labels_corrected", "labels_final"):
        assert np.array_equal(in_memory_order(out / "patients" / first / f"{name}.nii.gz"), shown)
    assert {*shown[saved_layer(out, first, "strokes") == 2]} == {2}
    for report in (out / "report.html", out / "patients" / first / "report.html"):
        assert "=&lt;img src=x" in report.read_text()
    assert {row["method"] for row in table(out / "metrics.tsv")} == {"liftseg", "corrected"}


def test_looking_changes_nothing_and_tells_the_files_values(browser, stroke):
    out, folder = stroke / "out", stroke / "out/patients/stroke-1"
    with serving_in_thread(out) as address, tab(browser, f"{address}#stroke-1") as page:
        plain, coronal = picture(page), picture(page, 1)
        for change, back in (("ArrowUp", "ArrowDown"), ("+", "r"), (".", ","), "oo", "bb", "cc"):
            page.keyboard.press(change)
            assert picture(page) != plain
            page.keyboard.press(back)
            assert picture(page) == plain
        page.get_by_label("Coronal channel").select_option("ADC")
        assert (picture(page) == plain, picture(page, 1) == coronal) == (True, False)
        page.fill("#opacity", "90")
        assert picture(page) != plain

        press(page, "m")
        drag(page, 1, (12, 30, 20), (16, 30, 30))
        drawn(page)
        sizes = nib.as_closest_canonical(nib.load(folder / "labels.nii.gz")).header.get_zooms()
        mm = np.hypot(4 * sizes[2], 10 * sizes[0])
        assert float(page.inner_text(".ruler:visible").split()[0]) == pytest.approx(mm, rel=0.03)

        press(page, "l")
        page.mouse.move(0, 0)
        drawn(page)
        counters = [one.inner_text() for one in page.locator(".view output").all()]
        numbers = [int(counter.split()[0]) for counter in counters]
        codes = nib.aff2axcodes(nib.load(folder / "labels.nii.gz").affine)
        index = tuple(numbers["SIAPRL".index(code) // 2] - 1 for code in codes)
        assert voxels(folder / "labels.nii.gz")[index]
        words = page.inner_text("#voxel").split()
        intensity = voxels(folder / "aligned/dwi.nii.gz")[index]
        assert float(words[words.index("DWI") + 1]) == pytest.approx(intensity, rel=1e-3)

    assert not (out / "review").exists()

    report = browser.new_page()
    report.goto((folder / "report.html").as_uri())
    report.wait_for_selector("#viewer[data-ready]")
    report.get_by_role("button", name="Lesion 1", exact=True).click()
    assert [one.inner_text() for one in report.locator(".plane output").all()] == counters
    report.close()


def test_a_scribble_that_removes_much_asks_and_spares_exact_edits(browser, stroke, monkeypatch):
    out = stroke / "out"
    automatic = automatic_labels(out, "stroke-1")
    voxel = np.unravel_index(ndimage.distance_transform_edt(automatic).argmax(), automatic.shape)
    monkeypatch.setattr(Corrector, "apply", lambda self, scribbles: 0 * self.labels)
    with serving_in_thread(out) as address, tab(browser, f"{address}#stroke-1") as page:
        press(page, "d", "[")
        drag(page, 0, voxel)
        press(page, "s", "0")
        drag(page, 0, voxel)
        page.wait_for_selector("#removal[open]")
        voxel_ml = arrays.read_grid(PatientFolder.of(out, "stroke-1")).voxel_ml
        removed = f"{(np.count_nonzero(automatic) - 1) * voxel_ml:.1f} ml"
        for place in ("#removal", "#message", "#notices"):
            assert removed in page.inner_text(place)
        assert np.argwhere(shown_labels(page)).tolist() == [[*voxel]]
        press(page, "a", "Enter")  # which decides nothing, and undoes it
        assert np.array_equal(shown_labels(page), automatic)
    assert not (out / "review/stroke-1/decisions.json").exists()


def test_edits_after_an_acceptance_are_flagged_until_they_are_undone(browser, stroke):
    out, folder = stroke / "out", PatientFolder.of(stroke / "out", "stroke-1")
    automatic = automatic_labels(out, "stroke-1")
    earlier = np.roll(automatic, 3, axis=1)
    earlier[0, 0, 0] = 1  # far from the brain
    grid = arrays.read_grid(folder)
    folder.labels().write_bytes(labels_file(earlier, grid))
    decisions.decide(folder, "accepted", "", earlier, "automatic")
    folder.labels().write_bytes(labels_file(automatic, grid))  # as a later run does

    with serving_in_thread(out) as address, tab(browser, f"{address}#stroke-1") as page:
        assert np.array_equal(shown_labels(page), earlier)
        assert "automatic labels have changed" in page.inner_text("#notices")
        alone = picture(page)
        page.get_by_role("button", name="Show both").click()
        assert picture(page) != alone

        press(page, "d", "[")
        drag(page, 0, (18, 10, 30))
        settle(page)
        assert np.argwhere(shown_labels(page) != earlier).tolist() == [[18, 10, 30]]
        assert "Edited after it was accepted" in page.inner_text("#notices")
        press(page, "n")
        page.reload()
        settle(page)
        page.get_by_role("button", name="edited since").click()
        settle(page)
        press(page, "z")
        assert page.inner_text("#decision") == "accepted"
        assert np.array_equal(shown_labels(page), earlier)

        page.get_by_role("button", name="Take the new labels").click()
        settle(page)
        assert np.array_equal(shown_labels(page), automatic)
        assert "is kept as review/stroke-1/accepted_1.nii.gz" in page.inner_text("#message")
