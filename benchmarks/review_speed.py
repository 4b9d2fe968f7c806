"""From the end of a scribble to the new outline in the browser, beside `segment` of that patient.

Give the output folder of a run on the BraTS patients. It is copied, and stays as it is.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

from benchmarks.common import LIFTSEG, cohort, cost_of, machine, print_table, segment_command
from benchmarks.simulated_user import largest_error, middle_line, read_case, scribble_along
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.spreading.correction import correct

PATIENTS = slice(None, None, 4)
SCRIBBLES = 5
# The page's own code saves the scribble and draws the answer, as when the pointer is released.
SCRIBBLE = """async ([indices, values]) => {
    const began = performance.now();
    indices.forEach((index, i) => (patient.scribbles[index] = values[i]));
    views.onScribble(indices);
    while (isCorrecting) await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
    return (performance.now() - began) / 1000;
}"""


def simulated_scribbles(folder: PatientFolder) -> list[list[list[int]]]:
    """Each one's flat indices and values."""
    evidence, automatic, truth = read_case(folder)
    labels, scribbles, memo, drawn = automatic, np.zeros_like(automatic), {}, []
    for _ in range(SCRIBBLES):
        line = middle_line(largest_error(labels, truth), evidence.spacing)
        scribbles[line] = scribble_along(line, truth)[line]
        labels = correct(automatic, scribbles, evidence, memo=memo)
        drawn.append([np.flatnonzero(line).tolist(), scribbles[line].tolist()])
    return drawn


def seconds_of(page: Page, patient_id: str, scribbles: list[list[list[int]]]) -> list[float]:
    """To open the patient, and for each scribble."""
    began = time.perf_counter()
    page.evaluate("id => open(entries.find((one) => one.id === id))", patient_id)
    opening = time.perf_counter() - began
    page.wait_for_timeout(2000)  # a look at the scans
    return [opening, *(page.evaluate(SCRIBBLE, scribble) for scribble in scribbles)]


def main(outdir: Path, scratch: Path) -> None:
    out = Path(shutil.copytree(outdir, scratch / "out"))
    patients = cohort("brats")[PATIENTS]
    scribbles = {one.id: simulated_scribbles(PatientFolder.of(out, one.id)) for one in patients}
    peer = cost_of(segment_command(patients[0], scratch / "labels.nii.gz"), one_core=True).wall

    command = [*LIFTSEG, "review", str(out), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(server.stdout.readline().split()[-1])
            page.wait_for_selector("body[data-state=ready]")
            times = np.array([seconds_of(page, id_, own) for id_, own in scribbles.items()])
        server.terminate()
        server.communicate()

    measured = {"A scribble": times[:, 1:], "Opening a patient": times[:, 0], "`segment`": [peer]}
    rows = [
        [name, *(f"{value:.2f}" for value in (np.median(own), np.max(own), np.median(own) / peer))]
        for name, own in measured.items()
    ]
    print_table(f"The review page ({machine()})", ["", "median s", "most", "times `segment`"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
