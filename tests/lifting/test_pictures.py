import numpy as np
import pytest
from helpers import liftseg
from PIL import Image
from skimage.filters import gabor

from benchmarks.paper import pictures as experiments
from benchmarks.paper.figures import class_means
from liftseg_med import color_map, complement_map, gabor_map, solve


def test_a_gabor_map_agrees_with_scikit_image():
    image = np.random.default_rng(0).random((40, 50))
    image -= image.mean()
    peer = sum(np.hypot(*gabor(image, f, np.radians(a))) for a, f in [(0, 0.2), (45, 0.3)])
    ours = gabor_map(image, [(0, 0.2), (45, 0.3)])
    np.testing.assert_allclose(ours, (peer - peer.min()) / np.ptp(peer), atol=1e-4)


def test_thresholds_and_the_complement():
    assert color_map([[[240, 240, 9]], [[0, 99, 0]]], [(230, 255), (0, 50)]).tolist() == [[1, 0, 0]]
    assert complement_map([[[0.25, 0.75]], [[0.25, 0.75]]]).tolist() == [[0.5, 0]]


@pytest.mark.parametrize(("name", "dtype"), [("a.png", "u1"), ("a.jpg", "u1"), ("a.TIF", "u2")])
def test_a_gray_picture_is_segmented_by_texture(tmp_path, name, dtype):
    rows, columns = np.indices((90, 240))
    truth = 1 + columns // 80
    waves = np.choose(truth - 1, [np.sin(columns * 1.1), np.sin(rows * 1.1), 0])
    Image.fromarray((128 + 90 * waves).astype(dtype)).save(tmp_path / name)
    liftseg("segment", "--preset", "textures", f"image={tmp_path / name}", "-o", tmp_path / "l.png")
    assert np.mean(np.asarray(Image.open(tmp_path / "l.png")) == truth) > 0.95


def test_an_rgb_picture_is_segmented_by_color(tmp_path):
    truth = np.indices((40, 80))[1] // 20
    colors = np.array([[200, 200, 200], [220, 30, 30], [30, 220, 30], [30, 30, 220]], np.uint8)
    Image.fromarray(colors[truth]).save(tmp_path / "a.png")
    segment = "segment", "--preset", "colors", f"image={tmp_path / 'a.png'}", "-o"
    liftseg(*segment, tmp_path / "l.tif")
    assert np.array_equal(Image.open(tmp_path / "l.tif"), truth)
    assert ".png" in liftseg(*segment, tmp_path / "lossy.jpg", status=2).stderr


def test_the_stand_in_mosaic_is_segmented():
    _, maps, truth = experiments.mosaic()
    assert class_means(experiments.by_liftseg(maps, 0.5), truth)[0] > 0.85


def test_our_gabor_lifting_of_the_papers_picture(data):
    example = np.load(data / "brodatz/texture.npz")
    image = next(example[name] for name in example.files if name != "truth")
    maps = [gabor_map(image, *bank) for bank in experiments.BRODATZ_BANK]
    assert class_means(solve(maps, 0.2, background=False).labels, example["truth"])[0] >= 0.94
