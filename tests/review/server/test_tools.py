"""The exact tools, by pointer. What is saved is compared with shapes that are computed here."""

import nibabel as nib
import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from review_page import (
    automatic_labels,
    drag,
    in_memory_order,
    press,
    saved_layer,
    serving_in_thread,
    settle,
    shown_labels,
    tab,
)
from scipy import ndimage


@pytest.fixture
def thick(browser, stroke):
    """The page of a patient with thick slices."""
    out = stroke / "out"
    with serving_in_thread(out) as address, tab(browser, f"{address}#stroke-1") as page:
        yield page


def disc(like, spacing, axis, center, radius_mm):
    offsets = np.moveaxis(np.indices(like.shape), 0, -1) - center
    return (np.linalg.norm(offsets * spacing, axis=-1) <= radius_mm) & (offsets[..., axis] == 0)


def test_the_brush_and_the_outline_cover_just_their_voxels_in_each_plane(thick, stroke):
    out, page = stroke / "out", thick
    image = nib.as_closest_canonical(nib.load(out / "patients/stroke-1/labels.nii.gz"))
    spacing, automatic = image.header.get_zooms()[::-1], automatic_labels(out, "stroke-1")
    assert spacing[0] > spacing[1]
    wanted = np.zeros_like(automatic)
    for axis in range(3):
        dot, center = (8 + axis, 20, 20), (14 + 2 * axis, 25 + 5 * axis, 30)
        press(page, "d")
        page.fill("#size", "1")
        drag(page, axis, dot)
        wanted[dot] = 1
        press(page, "e")
        page.fill("#size", "7")
        drag(page, axis, center)
        wanted[disc(wanted, spacing, axis, center, 3.5 * min(spacing))] = 255

        press(page, "g")
        corners = [(10.5, 14.5), (10.5, 28.5), (21.5, 28.5), (21.5, 22.5), (15.5, 22.5)]
        corners.append((15.5, 14.5))
        places = [np.insert(corner, axis, 22) for corner in corners]
        if axis:
            for place in [*places, places[0]]:
                drag(page, axis, place)
        else:
            drag(page, axis, *places)
        pixels = np.moveaxis(wanted, axis, 0)[22]
        is_inside = Polygon(corners).contains_points([*np.ndindex(pixels.shape)])
        pixels[is_inside.reshape(pixels.shape)] = 1
        settle(page)
        assert np.array_equal(saved_layer(out, "stroke-1", "edits"), wanted)

    press(page, "a")
    accepted = in_memory_order(out / "review/stroke-1/accepted_1.nii.gz")
    assert np.array_equal(accepted, np.where(wanted, wanted == 1, automatic))


def test_trimming_clears_the_rest_of_a_lesion_on_its_slice_and_no_other(thick, stroke):
    out, page = stroke / "out", thick
    press(page, "d")
    page.fill("#size", "11")
    for center in ((2, 25, 25), (2, 48, 35), (3, 25, 25)):
        drag(page, 0, center)
    settle(page)
    wanted = saved_layer(out, "stroke-1", "edits")
    wanted[2, 27:35][wanted[2, 27:35] > 0] = 255
    press(page, "j")
    drag(page, 0, (2, 16.5, 16.5), (2, 16.5, 35.5), (2, 26.5, 35.5), (2, 26.5, 16.5))
    settle(page)
    assert (wanted == 255).any()
    assert np.array_equal(saved_layer(out, "stroke-1", "edits"), wanted)


def test_interpolation_gives_a_cone_between_two_discs_and_undo_outlasts_a_reload(thick, stroke):
    out, page = stroke / "out", thick
    press(page, "d")
    for size, center in (("5", (10, 30, 30)), ("21", (18, 30, 30)), ("3", (21, 50, 15))):
        page.fill("#size", size)
        drag(page, 0, center)
    settle(page)
    before = saved_layer(out, "stroke-1", "edits")
    press(page, "i")
    after = saved_layer(out, "stroke-1", "edits")
    assert np.unique(np.nonzero(after != before)[0]).tolist() == [*range(11, 18)]
    for z, radius in zip(range(10, 19), np.linspace(2.5, 10.5, 9), strict=True):
        inner, outer = (disc(after, 1, 0, (z, 30, 30), radius + give)[z] for give in (-0.6, 0.6))
        assert ((inner <= after[z]) & (after[z] <= outer)).all()

    for key, wanted in (("z", before), ("y", after)):
        page.reload()
        settle(page)
        press(page, key)
        assert np.array_equal(saved_layer(out, "stroke-1", "edits"), wanted)


def test_only_over_a_class_and_whole_lesions(browser, out):
    wanted = automatic_labels(out, "glioma-1")
    voxel = np.argwhere(wanted == 3)[np.count_nonzero(wanted == 3) // 2]

    def part_at(mask):
        parts, _ = ndimage.label(mask, np.ones((3, 3, 3)))
        return parts == parts[*voxel]

    with serving_in_thread(out) as address, tab(browser, f"{address}#glioma-1") as page:
        press(page, "1", "[")
        drag(page, 0, (voxel[0], 12, 20))  # a lesion of its own
        wanted[voxel[0], 12, 20] = 1
        page.select_option("#over", "Edema")
        page.fill("#size", "15")
        drag(page, 0, voxel)
        settle(page)
        wanted[disc(wanted, 1, 0, voxel, 7.5) & (wanted == 2)] = 1
        assert np.array_equal(shown_labels(page), wanted)

        page.select_option("#over", "Enhancing")
        press(page, "k", "2")
        drag(page, 1, voxel)
        settle(page)
        wanted[part_at(wanted == 3)] = 2
        assert np.array_equal(shown_labels(page), wanted)

        page.select_option("#over", "Anything")
        press(page, "q")
        drag(page, 2, voxel)
        press(page, "a")
    wanted[part_at(wanted > 0)] = 0
    assert wanted.any()
    assert np.array_equal(in_memory_order(out / "review/glioma-1/accepted_1.nii.gz"), wanted)
