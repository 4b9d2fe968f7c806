"""`scribbles` and `strokes` as keys of `liftseg_med.segment`."""

import numpy as np
import pytest
from PIL import Image

import liftseg_med
from liftseg_med.errors import UsageError

NAMES = ["scribbles", "strokes"]
SPOTS = np.zeros((40, 60), np.uint8)
SPOTS[10:30, 5:25] = SPOTS[10:30, 35:55] = 200  # which is no value of a scribble


def picture(path, pixels):
    Image.fromarray(pixels).save(path)
    return path


def segment(files, channel="image"):
    settings = {
        "channels": [channel],
        "classes": ["spot"],
        "channel_classes": {channel: "spot"},
        "windows": {channel: {"low": 0, "high": 200}},
    }
    return liftseg_med.segment(files, settings=settings).labels.get_fdata()


@pytest.fixture
def spots(tmp_path):
    return picture(tmp_path / "spots.png", SPOTS)


@pytest.fixture
def erasing(tmp_path):
    """A scribble of background on the right spot."""
    pixels = np.zeros_like(SPOTS)
    pixels[20, 40:50] = 255
    return picture(tmp_path / "erasing.png", pixels)


def test_either_name_corrects_the_labels_alike(spots, erasing):
    one, other = (segment({"image": spots, name: erasing}) for name in NAMES)
    assert np.array_equal(one, other)
    assert segment({"image": spots})[20, 40:50].all()
    assert not one[20, 40:50].any()


def test_both_names_at_once_are_refused(spots, erasing):
    with pytest.raises(UsageError, match="scribbles and strokes are the same"):
        segment({"image": spots, "scribbles": erasing, "strokes": erasing})


@pytest.mark.parametrize("name", NAMES)
def test_a_channel_of_either_name_stays_a_channel(spots, name):
    labels = segment({name: spots}, channel=name)
    assert labels.any()
    assert np.array_equal(labels, segment({"image": spots}))
