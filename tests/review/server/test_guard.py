"""What the server refuses, and what outlasts a run and a crash."""

import http.client
import json
import re
from urllib.parse import urlsplit

import numpy as np
import pytest
from helpers import wait_for
from review_page import saved_layer, serving

from liftseg_med.output.locks import folder_lock
from liftseg_med.review.server.errors import Unknown
from liftseg_med.review.server.session import Session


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
            (413, "/api/change", {"Content-Length": "9000000"}),
            (411, "/api/change", {"Transfer-Encoding": "chunked"}),
            (404, "/../stroke.tsv", {}),
            (404, "/run.json", {}),
            (404, "/api/patient?id=../..", {}),
            (404, "/api/scan?id=stroke-1&channel=truth", {}),
        ]:
            assert ask(address, path, **headers)[0] == status, (path, headers)

        described = json.loads(ask(address, "/api/patient?id=stroke-1")[1])
        index = int(np.ravel_multi_index((18, 30, 30), described["shape"]))
        dot = {"id": "stroke-1", "frame": described["frame"], "key": "a", "kind": "scribbles"}
        dot["runs"] = [index, 1, 1]
        for runs in ([0, 1, 2], [10**9, 1, 1], [0, 10**30, 1], [-1, 1, 1], [0, 1], "x"):
            assert ask(address, "/api/change", dot | {"runs": runs})[0] == 400
        assert ask(address, "/api/change", dot | {"frame": "other"})[0] == 409

        record = out / "patients/stroke-1/stages/score.json"
        with folder_lock(out):  # as a run that is making this patient's results anew
            hidden = record.rename(out / "hidden")
            assert ask(address, "/api/change", dot)[0] == 200
            server.kill()
            server.wait()
            hidden.rename(record)
    assert np.argwhere(saved_layer(out, "stroke-1", "strokes")).tolist() == [[18, 30, 30]]
    with serving(out):
        wait_for(lambda: "corrected" in (out / "lesions.tsv").read_text())
        with folder_lock(out):  # which waits for the reports
            assert (out / "patients/stroke-1/labels_corrected.nii.gz").exists()


def test_a_link_out_of_the_folder_is_not_served(stroke):
    channel = stroke / "out/patients/stroke-2/aligned/dwi.nii.gz"
    channel.symlink_to(channel.rename(stroke / "private.nii.gz"))
    session = Session(stroke / "out")
    assert [entry["id"] for entry in session.patients()] == ["stroke-1"]
    with pytest.raises(Unknown):
        session.open("stroke-2")
