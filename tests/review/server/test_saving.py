"""The page when its server is gone, has another address, or refuses."""

from urllib.parse import urlsplit

import numpy as np
import pytest
from review_page import (
    automatic_labels,
    drag,
    press,
    saved_layer,
    serving,
    serving_in_thread,
    settle,
    shown_labels,
    tab,
)

FIRST, SECOND, THIRD = [18, 10, 30], [18, 10, 32], [18, 10, 34]
MENDINGS = ["paste", *(pytest.param(one, marks=pytest.mark.slow) for one in ("open", "move"))]


def edited_voxels(out):
    return np.argwhere(saved_layer(out, "stroke-1", "edits")).tolist()


@pytest.mark.parametrize("mending", MENDINGS)
def test_unsaved_work_outlasts_the_server(browser, stroke, mending):
    """The new address is pasted or opened, or is pasted and has moved to another port."""
    out = stroke / "out"
    with serving(out) as (server, address), tab(browser, f"{address}#stroke-1") as page:
        press(page, "d", "[")
        drag(page, 0, FIRST)
        settle(page)
        server.kill()
        server.wait()
        drag(page, 0, SECOND)
        drag(page, 0, THIRD)
        page.keyboard.press("z")
        page.fill("#note", "kept")
        page.wait_for_selector("#trouble:has-text('does not answer. 4 changes not saved')")
        assert (page.inner_text("#saved"), page.is_enabled("#accept")) == ("NOT SAVED", False)
        assert edited_voxels(out) == [FIRST]

        port = 0 if mending == "move" else urlsplit(address).port
        with serving_in_thread(out, port=port) as new_address:
            if port:
                page.wait_for_selector("#trouble:has-text('has a new address. 4 changes')")
            if mending == "open":
                with page.expect_event("dialog"):  # the warning on leaving
                    page.goto(f"{new_address}#stroke-1")
            else:
                page.fill("#address", f"Open {new_address}")
                page.click("#reconnect")
            settle(page)
            assert (page.inner_text("#saved"), page.is_visible("#trouble")) == ("All saved", False)
            assert (edited_voxels(out), page.input_value("#note")) == ([FIRST, SECOND], "kept")
            press(page, "z")
            assert edited_voxels(out) == [FIRST]


def test_a_lost_answer_is_not_applied_twice_and_a_refusal_leaves_no_paint(browser, stroke):
    out = stroke / "out"

    def lose_answer(route):
        route.fetch()
        route.abort()

    def with_other_frame(route):
        route.continue_(post_data=route.request.post_data_json | {"frame": "other"})

    with serving_in_thread(out) as address, tab(browser, f"{address}#stroke-1") as page:
        press(page, "d", "[")
        page.route("**/api/change", lose_answer, times=1)
        drag(page, 0, FIRST)
        settle(page)
        press(page, "z")
        assert (edited_voxels(out), page.is_enabled("#undo")) == ([], False)

        page.route("**/api/change", with_other_frame, times=1)
        drag(page, 0, SECOND)
        settle(page)
        assert "A change to stroke-1 was not saved" in page.inner_text("#notices")
        assert "saved" not in page.inner_text("#saved").lower()
        assert np.array_equal(shown_labels(page), automatic_labels(out, "stroke-1"))
