"""From an edit or a scribble to the new outline in the browser, beside `segment`."""

import shutil
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

from benchmarks.common import (
    LIFTSEG,
    cohort,
    cost_of,
    print_table,
    results,
    scratch_folder,
    segment_command,
)
from benchmarks.simulated_user import largest_error, middle_line, read_case, scribble_along
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.corrector import box_around
from liftseg_med.review.server.runs import Runs, runs_of
from liftseg_med.review.spreading.correction import correct
from liftseg_med.volume import uncrop

PATIENTS = slice(None, None, 4)
SCRIBBLES = 5
READY = "body[data-state=ready]"
# The page's own code saves the scribble and draws the answer, as when the pointer is released.
SCRIBBLE = """async (runs) => {
    const began = performance.now();
    change({ kind: "scribbles", runs });
    while (patient.local.length) await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
    byId("removal").close();
    return (performance.now() - began) / 1000;
}"""
# From the next event of this type until the frame that shows its edit has been drawn.
STOPWATCH = """(type) => {
    const [earlier, onDrawn] = [patient.done.at(-1), views.onDrawn];
    let began;
    addEventListener(type, (event) => (began = event.timeStamp), { capture: true, once: true });
    window.seconds = new Promise((resolve) => {
        views.onDrawn = () => {
            onDrawn();
            if (patient.done.at(-1) === earlier) return;
            views.onDrawn = onDrawn;
            setTimeout(() => resolve((performance.now() - began) / 1000));
        };
    });
}"""
CROSSHAIR = """() => {
    const { plane, transform, canvas } = views.panes[0];
    const { x, y } = transform.transformPoint(plane.pointOf(patient.head.position));
    const { left, top } = canvas.getBoundingClientRect();
    return [left + x, top + y];
}"""


def simulated_scribbles(folder: PatientFolder) -> list[Runs]:
    evidence, automatic, truth = read_case(folder)
    grid = arrays.read_grid(folder)
    box = box_around(arrays.read_brain(folder), grid)
    labels, scribbles, memo, drawn = automatic, np.zeros_like(automatic), {}, []
    for _ in range(SCRIBBLES):
        line = middle_line(largest_error(labels, truth), evidence.spacing)
        scribbles[line] = scribble_along(line, truth)[line]
        labels = correct(automatic, scribbles, evidence, memo=memo)
        drawn.append(runs_of(uncrop(scribbles * line, box, grid.shape)))
    return drawn


def seconds_of_edit(page: Page, event: str, act: Callable[[], None]) -> float:
    page.evaluate(STOPWATCH, event)
    act()
    seconds = page.evaluate("seconds")
    page.wait_for_selector(READY)
    return seconds


def exact_edits(page: Page) -> Iterator[tuple[str, float]]:
    """By pointer and keys, at the largest lesion."""
    page.keyboard.press("l")
    x, y = page.evaluate(CROSSHAIR)
    page.keyboard.press("q")
    deleting = seconds_of_edit(page, "pointerdown", lambda: page.mouse.click(x, y))
    yield "Deleting the largest lesion", deleting
    page.keyboard.press("z")
    page.wait_for_selector(READY)
    for tool, name in (("d", "A line of the brush"), ("g", "An outline")):
        page.keyboard.press(tool)
        for slices, radius in ((-20, 50), (41, 80)):
            page.evaluate("slices => views.step(slices)", slices)
            page.mouse.move(x + radius, y)
            page.mouse.down()
            for angle in np.linspace(0, 2 * np.pi, 12):
                page.mouse.move(x + radius * np.cos(angle), y + radius * np.sin(angle))
            yield name, seconds_of_edit(page, "pointerup", page.mouse.up)
        page.evaluate("views.step(-21)")
    yield "Filling 40 slices", seconds_of_edit(page, "keydown", lambda: page.keyboard.press("i"))


def seconds_of(page: Page, patient_id: str, scribbles: list[Runs]) -> Iterator[tuple[str, float]]:
    began = time.perf_counter()
    page.evaluate("id => open(entries.find((one) => one.id === id))", patient_id)
    yield "Opening a patient", time.perf_counter() - began
    page.wait_for_timeout(2000)  # a look at the scans
    for scribble in scribbles:
        yield "A scribble", page.evaluate(SCRIBBLE, scribble)
    yield from exact_edits(page)


def measure(outdir: Path, scratch: Path) -> None:
    out = Path(shutil.copytree(outdir, scratch / "out"))
    patients = cohort("brats")[PATIENTS]
    scribbles = {one.id: simulated_scribbles(PatientFolder.of(out, one.id)) for one in patients}
    peer = cost_of(segment_command(patients[0], scratch / "labels.nii.gz"), one_core=True).wall

    measured = defaultdict(list)
    command = [*LIFTSEG, "review", str(out), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(server.stdout.readline().split()[-1])
            page.wait_for_selector(READY)
            for patient_id, own in scribbles.items():
                for name, seconds in seconds_of(page, patient_id, own):
                    measured[name].append(seconds)
        server.terminate()
        server.communicate()

    measured["`segment`"] = [peer]
    rows = [
        [name, *(f"{value:.2f}" for value in (np.median(own), np.max(own), np.median(own) / peer))]
        for name, own in measured.items()
    ]
    print_table("", ["", "Median (s)", "Longest", "Times `segment`"], rows)


def all_tables() -> None:
    with scratch_folder() as scratch:
        measure(results("brats"), scratch)
