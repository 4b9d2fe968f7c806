import base64
import io
import json
import os
import zlib
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import call, liftseg, results, save, snakemake, table
from PIL import Image

from liftseg_med.output.manifest import Manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.rows import Lesion, Row
from liftseg_med.report import slice_images, viewer
from liftseg_med.review.outcomes import Outcome
from liftseg_med.review.records import ReviewRecord
from liftseg_med.settings.layers import resolve
from liftseg_med.stages.cohort.report import write_cohort_page

MARKUP = "<img src=x onerror=alert(1)> & #1?"


@contextmanager
def visit(browser, path, width=1280):
    """Any console message, script error or request beyond the disk fails the test."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
    for event in ("pageerror", "dialog"):
        page.on(event, trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))
    page.goto(path.as_uri())
    yield page
    assert trouble == []
    page.close()


def drawn(page, plane=0):
    page.wait_for_selector("#viewer[data-ready]")
    return page.locator(".plane").nth(plane).locator("canvas").first.evaluate("c => c.toDataURL()")


def colored(page, plane):
    """The mean place of a canvas's colored pixels, from 0 to 1 across and down; None if gray."""
    return (
        page.locator(".plane")
        .nth(plane)
        .locator("canvas")
        .first.evaluate(
            """canvas => {
            const {width, height} = canvas;
            const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
            let n = 0, x = 0, y = 0;
            for (let i = 0; i < width * height; i++)
                if (Math.abs(data[4 * i] - data[4 * i + 2]) > 60)
                    n++, x += i % width, y += i / width;
            return n ? [x / n / width, y / n / height] : null;
        }"""
        )
    )


def test_the_viewer(browser, finished):
    path = finished / "patients/glioma-1/report.html"
    with visit(browser, path) as page:
        first = drawn(page)
        page.keyboard.press("ArrowRight")
        assert drawn(page) != first
        page.keyboard.press("ArrowLeft")
        assert drawn(page) == first
        page.check("#errors")
        assert drawn(page) != first
        assert colored(page, 0)
        page.uncheck("#overlay")
        assert colored(page, 0) is None
        before = drawn(page, 1)
        page.locator("input[type=range]").nth(1).fill("5")
        assert drawn(page, 1) != before
        assert table(path.with_name("metrics.tsv"))[1]["dice"][:4] in page.inner_text("#metrics")
    with visit(browser, path, width=380) as page:
        drawn(page)
        assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_a_lesions_row_leads_the_viewer_to_it(browser, finished):
    with visit(browser, finished / "patients/glioma-1/report.html") as page:
        drawn(page)
        for slider in page.locator("input[type=range]").all():
            slider.fill("0")
        assert [colored(page, plane) for plane in range(3)] == [None] * 3
        page.get_by_role("button", name="Lesion 1", exact=True).click()
        assert all(colored(page, plane) for plane in range(3))


def test_left_is_marked_l_whatever_the_order_on_disk_and_markup_is_text(browser, tmp_path):
    x, y, z = np.indices((40, 44, 30)) * 3.0 - np.reshape([60, 66, 45], (3, 1, 1, 1))
    head = np.sqrt((x / 55) ** 2 + (y / 60) ** 2 + (z / 40) ** 2) < 1
    lesion = np.sqrt((x + 28) ** 2 + (y - 22) ** 2 + (z - 12) ** 2) < 12  # left, front, top
    scan = (head * (100 + 100 * lesion)).astype(np.int16)
    save(tmp_path / "<b>ras.nii", scan, np.diag([3, 3, 3, 1]))
    turned = np.array([[0, 0, -3, 0], [-3, 0, 0, 0], [0, -3, 0, 0], [0, 0, 0, 1]])
    save(tmp_path / "pil.nii", np.flip(scan).transpose(1, 2, 0), turned)
    rows = f"{MARKUP}\t<b>ras.nii\nturned\tpil.nii\nbad\t<i>gone.nii\n"
    (tmp_path / "s.tsv").write_text(f"patient\tscan\n{rows}")
    preset = {"channels": ["scan"], "classes": ["lesion"], "channel_classes": {"scan": "lesion"}}
    (tmp_path / "p.yaml").write_text(json.dumps(preset))
    liftseg(
        "run", tmp_path / "s.tsv", "-o", tmp_path / "out", "--preset", tmp_path / "p.yaml", status=1
    )

    with visit(browser, tmp_path / "out/report.html") as page:
        for name, path in ((MARKUP, "<b>ras.nii"), ("turned", "pil.nii")):
            page.get_by_role("link", name=name, exact=True).click()
            drawn(page)
            assert page.inner_text("h1") == name
            assert path in page.inner_text("table.facts")
            marks = [
                page.locator(".plane").nth(i).locator(".right").first.inner_text() for i in range(3)
            ]
            assert marks == ["L", "L", "P"]
            sides = [[part > 0.5 for part in colored(page, plane)] for plane in range(3)]
            assert sides == [[True, False], [True, False], [False, False]]
            page.get_by_role("link", name="Cohort").click()
        assert page.locator("#patients tbody tr").first.get_attribute("data-state") == "failed"
        page.get_by_role("link", name="bad", exact=True).click()
        assert "<i>gone.nii does not exist" in page.inner_text(".note")


def test_still_pictures_have_the_left_on_the_right_and_true_aspect():
    labels = np.zeros((20, 10), np.uint8)
    labels[15:, :2] = 1  # at the front, on the left
    picture = slice_images.overlay(0 * labels, labels, (1, 4))
    assert picture.shape == (160, 320, 3)
    assert np.argwhere(picture.any(axis=-1)).min(axis=0).tolist() == [0, 256]


def test_points_link_to_their_patients(browser, finished):
    with visit(browser, finished / "report.html") as page:
        point = page.locator("svg a").last
        name = point.text_content().split(":")[0].strip()
        point.click()
        assert page.inner_text("h1") == name


def test_a_class_has_one_color_in_figures_pages_and_viewers(browser, finished):
    folder = finished / "patients/glioma-1"
    lines = [line.split() for line in (folder / "colors_slicer.ctbl").read_text().splitlines()[1:]]
    in_viewers = {name: f"rgb({r}, {g}, {b})" for _, name, r, g, b, _ in lines}
    assert len(set(in_viewers.values())) == 3

    def on_cards(page):
        swatches = (page.locator(".card", has_text=name).locator("i") for name in in_viewers)
        return [i.evaluate("i => getComputedStyle(i).backgroundColor") for i in swatches]

    with visit(browser, folder / "report.html") as page:
        assert on_cards(page) == [*in_viewers.values()]
    with visit(browser, finished / "report.html") as page:
        assert on_cards(page) == [*in_viewers.values()]
        for figure in page.locator(".drawn svg").all():
            fills = figure.locator("a > :not(title)").evaluate_all(
                "points => points.map(p => getComputedStyle(p.querySelector('use') ?? p).fill)"
            )
            assert fills[:6:2] == [*in_viewers.values()]  # two patients for each class


def test_the_figures_are_files_with_real_text_and_without_ids(finished):
    for name, label in (("dice", "Dice"), ("volumes", "True volume (ml)")):
        svg = (finished / f"figures/{name}.svg").read_text()
        texts = [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]
        assert {label, "whole tumor"} <= {*texts}
        assert "glioma-1" not in svg
        pdf = (finished / f"figures/{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf  # which journals refuse


def outcome_of(name, ml, folder, **more):
    lesion = Lesion(ml, [ml], (0, 0, 0), 1, [0, 0, 0])
    row = Row(patient=name, method="liftseg", region="infarct", volume_ml=ml)
    review = ReviewRecord(labels="automatic", lesions=[lesion])
    return Outcome(name, PatientFolder(folder), rows=[row], review=review, **more)


def write_page(folder, outcomes):
    # With settings of their own, none is asked for the methods paragraph, which needs a folder.
    own = {"patients": {outcome.id: {} for outcome in outcomes}}
    manifest = Manifest(cohort="many", kind="", settings=resolve("stroke", [own]), patients=[])
    write_cohort_page(folder, manifest, outcomes)


def test_each_warning_stands_once_in_the_cohorts_page(tmp_path):
    warnings = [[f"only number {i}.", *["shared by some"] * (i % 2)] for i in range(9)]
    write_page(
        tmp_path, [outcome_of(f"p{i}", 1, tmp_path, warnings=w) for i, w in enumerate(warnings)]
    )
    page = (tmp_path / "report.html").read_text()
    assert {page.count(text) for own in warnings for text in own} == {1}
    assert "for 4 patients:</b> shared by some" in page


def test_a_thousand_patients_sort_and_filter(browser, tmp_path):
    dice = np.random.default_rng(0).permutation(1000) / 1000
    write_page(tmp_path, [outcome_of(f"p{i}", 1000 * ml, tmp_path) for i, ml in enumerate(dice)])
    assert sorted(path.name for path in tmp_path.glob("figures/*")) == [
        "volumes.pdf",
        "volumes.svg",
    ]
    with visit(browser, tmp_path / "report.html") as page:
        for expected in (dice.argmin(), dice.argmax()):
            page.locator("#patients th").last.click()
            assert page.locator("#patients tbody a").first.inner_text() == f"p{expected}"
        page.fill("#filter", "p99")
        assert page.locator("#patients tbody tr:visible").count() == 11


def test_large_noisy_volumes_are_thinned_to_fit():
    noise = np.random.default_rng(0).integers(0, 255, (100, 200, 200), np.uint8)
    packed = viewer.pack({"a": noise, "b": noise}, {"ours": noise % 4}, (1, 1, 1), (0, 0, 0))
    assert len(json.dumps(vars(packed))) < 2_100_000
    kept = (noise % 4)[tuple(slice(None, None, int(step)) for step in packed.spacing)]
    assert zlib.decompress(base64.b64decode(packed.labels["ours"])) == kept.tobytes()


@pytest.mark.slow
def test_pages_are_rebuilt_after_a_move_and_without_the_scans(out, tmp_path):
    moved = out.rename(tmp_path / "moved")
    pages = [moved / "report.html", moved / "patients/glioma-1/report.html"]
    others = [moved / "patients/glioma-2/report.html", *moved.glob("patients/*/labels.nii.gz")]
    os.utime(moved / "patients/glioma-1/stages/prepare.json")  # as copying may
    expected, before = [page.read_bytes() for page in pages], results(moved)
    times = [path.stat().st_mtime_ns for path in others]
    gone = "cohort=gone.tsv", "preset=brats"
    page_alone = tmp_path, "moved/patients/glioma-1/report.html", "--cores", "1", "--config"
    for rebuild in (
        lambda: liftseg("report", moved, "glioma-1"),
        lambda: snakemake(*page_alone, "outdir=moved"),
        lambda: snakemake(*page_alone, "outdir=moved", *gone),
    ):
        for page in pages:
            page.unlink()
        rebuild()
        assert [page.read_bytes() for page in pages] == expected
    assert (results(moved), [path.stat().st_mtime_ns for path in others]) == (before, times)
    assert "Did you mean 'glioma-2'" in liftseg("report", moved, "glioma2", status=2).stderr


def test_snakemakes_own_report(out, tmp_path):
    snakemake(tmp_path, "--report", "all.zip", "--config", "outdir=out")
    listing = call(["python3", "-m", "zipfile", "-l", tmp_path / "all.zip"]).stdout
    assert listing.count("report.html") == 4  # its own, the cohort's, and the two patients'


def test_the_color_tables_name_each_label(finished):
    folder = finished / "patients/glioma-1"
    snap, slicer = (
        (folder / name).read_text().splitlines()[3].split()
        for name in ("colors_itksnap.txt", "colors_slicer.ctbl")
    )
    assert (snap[0], snap[-1], slicer[:2]) == ("3", '"enhancing"', ["3", "enhancing"])
    assert snap[1:4] == slicer[2:5]
    command = (folder / "view.txt").read_text().splitlines()[1].split()
    assert all((folder / word).exists() for word in command[1:] if word[0] != "-")


def test_a_picture_of_pure_noise_can_be_encoded():
    noise = 255 * np.random.default_rng(0).integers(0, 2, (320, 320, 3), np.uint8)
    assert Image.open(io.BytesIO(slice_images.jpeg(noise))).size == (320, 320)
