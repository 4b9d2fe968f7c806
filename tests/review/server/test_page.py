"""The review page in a browser, its server, and what becomes of the user's work."""

import http.client
import json
import re
import signal
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from helpers import dates, liftseg, rerun_stages, running, table, voxels, wait_for

from liftseg_med.commands.export import export_labels
from liftseg_med.commands.report import rebuild_reports
from liftseg_med.errors import UsageError
from liftseg_med.output import arrays
from liftseg_med.output.locks import folder_lock
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.scribbles import read_page_scribbles
from liftseg_med.review.server.open_patient import Conflict, Paint
from liftseg_med.review.server.session import Session, Unknown
from liftseg_med.settings.layers import resolve
from liftseg_med.stages.fit.cohort import accepted_cohort

MARKUP = '=<img src=x onerror="alert(1)">'


@contextmanager
def serving(out):
    with running("review", out, "--no-browser") as process:
        yield process, process.stdout.readline().split()[-1]


@contextmanager
def tab(browser, address):
    """Any script error, or request that leaves the server, fails the test."""
    page, trouble = browser.new_page(viewport={"width": 1400, "height": 850}), []
    page.set_default_timeout(120_000)
    for event in ("pageerror", "dialog"):
        page.on(event, trouble.append)
    own = (address.split("?")[0], "data:")
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    page.goto(address)
    settle(page)
    yield page
    assert trouble == []
    page.close()


def settle(page):
    page.wait_for_selector("body[data-state=ready]")
    page.evaluate("new Promise(requestAnimationFrame)")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
        page.evaluate("new Promise(setTimeout)")
        settle(page)


def picture(page):
    return page.locator(".view.large canvas").evaluate("canvas => canvas.toDataURL()")


def draw(page, start, end):
    """From one place of the large plane to another, each as shares of its width and height."""
    box = page.locator(".view.large canvas").bounding_box()
    places = [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end)]
    page.mouse.move(*places[0])
    page.mouse.down()
    page.mouse.move(*places[1], steps=4)
    page.mouse.up()
    settle(page)


def saved_scribbles(out, patient):
    folder = PatientFolder.of(out, patient)
    return read_page_scribbles(
        folder, arrays.read_grid(folder), folder.read_provenance().settings
    ).values


def decisions(out):
    return {row["patient"]: (row["decision"], row["note"]) for row in table(out / "review.tsv")}


def test_a_review_in_the_browser(browser, out):
    first, second = decisions(out)
    automatic = (out / "patients" / first / "labels.nii.gz").read_bytes()
    with serving(out) as (server, address), tab(browser, address) as page:
        assert page.inner_text("#patient") == first
        plain = picture(page)
        for change, back in (("ArrowUp", "ArrowDown"), ("+", "r"), (".", ","), ("o", "o")):
            press(page, change)
            assert picture(page) != plain
            press(page, back)
            assert picture(page) == plain

        press(page, "+", "r", "2")
        draw(page, (0.62, 0.4), (0.68, 0.4))  # toward the patient's left and front
        scribbles = saved_scribbles(out, first)
        _, y, x = np.argwhere(scribbles == 2).mean(axis=0) / scribbles.shape
        assert (y > 0.5, x < 0.5, np.unique(scribbles).tolist()) == (True, True, [0, 2])
        press(page, "z")
        assert not saved_scribbles(out, first).any()
        press(page, "y", "e", "]", "]", "]")
        assert np.array_equal(saved_scribbles(out, first), scribbles)
        draw(page, (0.62, 0.4), (0.63, 0.4))
        assert 0 < np.count_nonzero(saved_scribbles(out, first)) < np.count_nonzero(scribbles)

        with tab(browser, address) as other:
            press(other, "0")
            draw(other, (0.4, 0.6), (0.42, 0.6))
        assert np.unique(saved_scribbles(out, first)).tolist() == [0, 2, 255]
        page.wait_for_function("() => patient.scribbles.includes(255) && !isCorrecting")

        press(page, "t")
        page.keyboard.type(MARKUP)
        press(page, "Escape", "a")
        page.wait_for_selector(f"#patient:text-is('{second}')")
        settle(page)
        press(page, "x", "p")
        assert (page.input_value("#note"), page.inner_text("#decision")) == (MARKUP, "accepted")
        server.send_signal(signal.SIGINT)
        assert server.wait(200) == 0

    assert decisions(out) == {first: ("accepted", f"'{MARKUP}"), second: ("rejected", "")}
    assert (out / "patients" / first / "labels.nii.gz").read_bytes() == automatic
    corrected = arrays.read_labels(PatientFolder.of(out, first), "corrected")
    assert {*corrected[saved_scribbles(out, first) == 2]} == {2}
    for report in (out / "report.html", out / "patients" / first / "report.html"):
        assert "=&lt;img src=x" in report.read_text()
    assert {row["method"] for row in table(out / "metrics.tsv")} == {"liftseg", "corrected"}


def ask(address, path, body=None, **headers):
    url = urlsplit(address)
    headers = {"X-Token": url.query.removeprefix("token=")} | headers
    connection = http.client.HTTPConnection(url.hostname, url.port, timeout=120)
    connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
    response = connection.getresponse()
    return response.status, response.read()


def test_the_server_refuses_strangers_and_its_work_outlasts_a_run_and_a_crash(stroke):
    out = stroke / "out"
    with serving(out) as (server, address):
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", address)
        for status, path, headers in [
            (200, "/", {"Host": "localhost:9"}),
            (403, "/", {"X-Token": ""}),
            (403, "/api/patients", {"X-Token": "é"}),
            (403, "/", {"Host": "localhost.example"}),
            (403, "/api/patients", {"Origin": "http://localhost:9"}),
            (413, "/api/scribbles", {"Content-Length": "9000000"}),
            (411, "/api/scribbles", {"Transfer-Encoding": "chunked"}),
            (404, "/../stroke.tsv", {}),
            (404, "/run.json", {}),
            (404, "/api/patient?id=../..", {}),
            (404, "/api/scan?id=stroke-1&channel=truth", {}),
        ]:
            assert ask(address, path, **headers)[0] == status, (path, headers)

        frame = json.loads(ask(address, "/api/patient?id=stroke-1")[1])["frame"]
        dot = {"id": "stroke-1", "frame": frame, "voxels": [[18, 30, 30]], "values": [1]}
        for wrong in ({"values": [2]}, {"voxels": [[900, 0, 0]]}, {"values": []}, {"voxels": "x"}):
            assert ask(address, "/api/scribbles", dot | wrong)[0] == 400
        assert ask(address, "/api/scribbles", dot | {"frame": "other"})[0] == 409

        record = out / "patients/stroke-1/stages/score.json"
        with folder_lock(out):  # as a run that is making this patient's results anew
            hidden = record.rename(out / "hidden")
            assert ask(address, "/api/scribbles", dot)[0] == 200
            server.kill()
            server.wait()
            hidden.rename(record)
    assert np.argwhere(saved_scribbles(out, "stroke-1")).tolist() == [[18, 30, 30]]
    with serving(out):
        wait_for(lambda: "corrected" in (out / "lesions.tsv").read_text())
        with folder_lock(out):  # which waits for the reports
            assert (out / "patients/stroke-1/labels_corrected.nii.gz").exists()


def dab(patient, value, voxel=(18, 30, 30), only_over=None):
    over = None if only_over is None else np.array([only_over])
    return patient.paint(Paint(np.transpose([voxel]), np.array([value]), over))


def decide(session, patient_id, verdict, note=""):
    status = session.status(patient_id)
    session.open(patient_id).decide(verdict, note, status["version"], status["revision"])


def test_a_decision_holds_for_the_labels_that_were_seen(stroke):
    session = Session(stroke / "out")
    patient, seen = session.open("stroke-1"), session.status("stroke-1")
    decide(session, "stroke-1", "accepted", "fine")
    with pytest.raises(Conflict, match="Another tab"):
        patient.decide("rejected", "", seen["version"], seen["revision"])
    dab(patient, 1)
    with pytest.raises(Conflict, match="changed since"):
        patient.decide("accepted", "", seen["version"], 1)
    assert session.status("stroke-1")["decision"] == "outdated"

    dab(patient, 0, only_over=255)  # an undo of what another tab has drawn over
    assert dab(patient, 0) == [1]
    rebuild_reports(session.outdir, ["stroke-1"])
    assert decisions(session.outdir)["stroke-1"] == ("accepted", "fine")
    assert not [*session.outdir.glob("patients/*/labels_corrected.nii.gz")]


def test_a_users_own_corrected_labels_and_unreadable_scribbles_are_kept(stroke):
    out = stroke / "out"
    mine = out / "patients/stroke-1/labels_corrected.nii.gz"
    mine.write_text("mine")
    (out / "review/stroke-1").mkdir(parents=True)
    (out / "review/stroke-1/strokes.nii.gz").write_text("damaged")
    dab(Session(out).open("stroke-1"), 1)
    rebuild_reports(out, ["stroke-1"])
    assert "is a file of yours" in (out / "status.tsv").read_text()
    PatientFolder.of(out, "stroke-1").remove_results_from("prepare")
    assert mine.read_text() == "mine"
    assert (out / "review/stroke-1/strokes_earlier_1.nii.gz").read_text() == "damaged"


def test_scribbles_follow_their_class_when_the_classes_change(out):
    patient = Session(out).open("glioma-1")
    for value in (1, 3, 255):
        dab(patient, value, (20, 30, value % 50))
    other = {"channels": ["t1c"], "classes": ["enhancing"], "channel_classes": {"t1c": "enhancing"}}
    page = read_page_scribbles(patient.folder, patient.grid, resolve(None, [other]))
    assert page.values[20, 30, [1, 3, 5]].tolist() == [0, 1, 255]
    assert "necrosis are not applied" in page.warnings[0]


def test_a_link_out_of_the_folder_is_not_served(stroke):
    channel = stroke / "out/patients/stroke-2/aligned/dwi.nii.gz"
    channel.symlink_to(channel.rename(stroke / "private.nii.gz"))
    session = Session(stroke / "out")
    assert [entry["id"] for entry in session.patients()] == ["stroke-1"]
    with pytest.raises(Unknown):
        session.open("stroke-2")


def test_the_loop_closes_and_a_rerun_keeps_the_users_work(stroke):
    out, session = stroke / "out", Session(stroke / "out")
    dab(session.open("stroke-1"), 1)
    decide(session, "stroke-1", "accepted")
    decide(session, "stroke-2", "rejected")
    with pytest.raises(UsageError, match="two accepted patients"):
        accepted_cohort(out, resolve("stroke", []))
    export_labels(out, stroke / "e", "bids", None)
    assert [row["method"] for row in table(stroke / "e/export.tsv")] == ["corrected"]

    decide(session, "stroke-2", "accepted")
    printed = liftseg("fit", out, "-o", stroke / "taught").stdout
    for text in (printed, (stroke / "taught/report.html").read_text()):
        assert "model-labelled" in text
        assert "Is that its accuracy?" in text
    for name, labels in (("stroke-1", "labels_corrected"), ("stroke-2", "labels")):
        taught = voxels(stroke / "taught/patients" / name / "aligned/truth.nii.gz")
        assert np.array_equal(taught, voxels(out / "patients" / name / f"{labels}.nii.gz"))

    work = {path: path.read_bytes() for path in out.glob("review/*/*")}
    earlier = dates(out)
    window = "patients.stroke-2.windows.restricted={low: 6, high: 9}"
    liftseg("run", stroke / "stroke.tsv", "-o", out, "--set", window)
    assert "lift" in rerun_stages(out, earlier)
    assert work == {path: path.read_bytes() for path in out.glob("review/*/*")}
    assert [*decisions(out).items()] == [
        ("stroke-2", ("outdated", "")),
        ("stroke-1", ("accepted", "")),
    ]
