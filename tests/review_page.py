"""Using the review page as a person does, with pointer and keys, and its server without it."""

import secrets
import socket
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import uvicorn
from helpers import running

from liftseg_med.review.server.app import make_app
from liftseg_med.review.server.editor import checksum
from liftseg_med.review.server.messages import Change
from liftseg_med.review.server.session import Session

# From places in a volume, which need not be whole, to the screen.
ON_SCREEN = """([axis, places]) => {
    const { plane, transform, canvas } = views.panes[axis];
    const { left, top, width, height } = canvas.getBoundingClientRect();
    const points = places.map((place) => transform.transformPoint(plane.pointOf(place)));
    return points.map(({ x, y }) => [
        left + (x * width) / canvas.width,
        top + (y * height) / canvas.height,
    ]);
}"""


@contextmanager
def serving(out, *options):
    with running("review", out, "--no-browser", *options) as process:
        yield process, process.stdout.readline().split()[-1]


@contextmanager
def serving_in_thread(out, token="token", port=0):
    """Much cheaper than the command, since it rebuilds no report."""
    updater = SimpleNamespace(notice=lambda _: None, is_behind=False, trouble="")
    app = make_app(Session(out), updater, token)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", ws="none"))
    with socket.create_server(("127.0.0.1", port)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def tab(browser, address):
    """Any script error, alert, or request that leaves this computer fails the test."""
    page, trouble = browser.new_page(viewport={"width": 1366, "height": 700}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda it: it.accept() if it.type == "beforeunload" else trouble.append(it))
    own = ("http://127.0.0.1:", "data:")
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    page.goto(address)
    settle(page)
    yield page
    assert trouble == []
    page.close()


def drawn(page):
    page.evaluate("new Promise(requestAnimationFrame)")


def settle(page):
    """Until all is saved, and the page shows what the server has made of it."""
    drawn(page)
    page.wait_for_selector("body[data-state=ready]")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    settle(page)


def picture(page, axis=0):
    drawn(page)
    return page.locator(".view canvas").nth(axis).evaluate("canvas => canvas.toDataURL()")


def turn_to(page, axis, index):
    page.locator(".view input").nth(axis).fill(str(index))
    drawn(page)


def drag(page, axis, *places):
    """Through these places of one slice, in memory order. With only one, it is a click."""
    turn_to(page, axis, int(places[0][axis]))
    first, *others = page.evaluate(ON_SCREEN, [axis, np.array(places, float).tolist()])
    page.mouse.move(*first)
    page.mouse.down()
    for point in others:
        page.mouse.move(*point)
    page.mouse.up()


def shown_labels(page):
    script = "[patient.shape, differences(patient.labels, new Uint8Array(patient.head.size))]"
    shape, indices = page.evaluate(script)
    labels = np.zeros(shape, np.uint8)
    labels.flat[indices] = page.evaluate("all => all.map((at) => patient.labels[at])", indices)
    return labels


def in_memory_order(path):
    """By nibabel alone."""
    return np.asanyarray(nib.as_closest_canonical(nib.load(path)).dataobj).T


def saved_layer(out, patient_id, name):
    """`name` is "strokes" or "edits"."""
    path = out / "review" / patient_id / f"{name}.nii.gz"
    return in_memory_order(path) if path.exists() else 0 * automatic_labels(out, patient_id)


def automatic_labels(out, patient_id):
    return in_memory_order(out / "patients" / patient_id / "labels.nii.gz")


def change(session, patient_id, kind, runs=(), **fields):
    """Returns its key."""
    editor = session.open(patient_id)
    fields = {"key": secrets.token_hex(8), "frame": editor.patient.frame} | fields
    editor.change(Change(id=patient_id, kind=kind, runs=runs, **fields))
    return fields["key"]


def dab(session, patient_id, value, voxel=(18, 30, 30), layer="scribbles", **fields):
    index = int(np.ravel_multi_index(voxel, session.open(patient_id).patient.grid.shape))
    return change(session, patient_id, layer, [index, 1, value], **fields)


def decide(session, patient_id, verdict):
    editor = session.open(patient_id)
    shown = checksum(editor.working().labels)
    editor.decide(verdict, shown, session.status(patient_id)["revision"])
