"""How `liftseg-med review` lets in the browser that it starts."""

import os
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from helpers import running, wait_for
from starlette.requests import Request

from liftseg_med.review.server import guard

fetch = build_opener(ProxyHandler({})).open


@pytest.mark.slow
def test_the_browser_gets_a_ticket_that_works_once(stroke, browser):
    program, seen = stroke / "browser", stroke / "arguments"
    program.write_text(f'#!/bin/sh\necho "$@" > {seen}.new && mv {seen}.new {seen}\n')
    program.chmod(0o755)
    environment = os.environ | {"DISPLAY": ":none", "BROWSER": str(program)}
    with running("review", stroke / "out", env=environment) as server:
        address = server.stdout.readline().split()[-1]
        wait_for(seen.exists)
        link = seen.read_text().strip()
        assert address.partition("token=")[2] not in link
        with pytest.raises(HTTPError, match="403"):
            fetch(f"{link}x")

        page = browser.new_page()
        page.goto(link)
        page.wait_for_selector("body[data-state=ready]")
        page.reload()
        page.wait_for_selector("body[data-state=ready]")
        assert page.url.startswith(address)
        with pytest.raises(HTTPError, match="403"):
            fetch(link)


@pytest.mark.parametrize(
    ("ticket", "shown", "seconds", "status"),
    [("a", "a", 60, 303), ("a", "a", -1, 403), ("a", "%C3%A9", 60, 403), (None, "", 60, 403)],
)
def test_only_a_fresh_ticket_buys_the_token(ticket, shown, seconds, status, monkeypatch):
    monkeypatch.setattr(guard, "TICKET_SECONDS", seconds)
    query = f"ticket={shown}".encode()
    request = Request({"type": "http", "headers": [(b"host", b"localhost")], "query_string": query})
    assert guard.Guard(None, "token", ticket)._own_answer(request).status_code == status
