"""The experiments on textures and colors."""

import os
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data as samples

from benchmarks.paper.figures import TITLES, Experiment, class_means, curves, painted, shown, tuned
from liftseg_med import color_map, complement_map, gabor_map, solve
from liftseg_med.solver import channelwise, mmcv

SIZE = 256
ROWS, COLUMNS = np.indices((SIZE, SIZE))
STAND_IN = "The paper's picture is not at hand, so this one is "


def bank(*pairs: tuple[float, int]) -> list[tuple[float, float]]:
    """From angles in degrees and the paper's n, for the frequency 2^(n + 1/2) / 256."""
    return [(angle, 2 ** (n + 0.5) / 256) for angle, n in pairs]


# The bank that the authors ran, with each map's smoothing. That of their table gives Dice 0.33.
BRODATZ_BANK = [
    (bank((0, 5), (0, 6), (45, 2), (135, 2)), 16),
    (bank((45, 3), (45, 4), (135, 3), (135, 5)), 6),
    (bank((45, 6), (45, 7), (90, 6), (135, 7)), 6),
]


def by_liftseg(maps: np.ndarray, lam: float, background: bool = False) -> np.ndarray:
    return solve(maps, lam, max_iter=200, tol=0, background=background).labels


def by_mmcv(maps: np.ndarray, lam: float) -> np.ndarray:
    everywhere = np.ones((1, *maps.shape[1:]), bool)
    return mmcv.segment(maps[:, None], lam, (1, 1), everywhere, background=False)[0]


def sample(name: str) -> np.ndarray:
    image = getattr(samples, name)()[::2, ::2].astype(float)
    return 0.5 + 0.16 * (image - image.mean()) / image.std()


def weave(degrees: float, frequency: float, seed: int) -> np.ndarray:
    """Wavy stripes in noise."""
    rng, angle = np.random.default_rng(seed), np.radians(degrees)
    wobble = 25 * ndimage.gaussian_filter(rng.normal(size=ROWS.shape), 6)
    phase = 2 * np.pi * frequency * (COLUMNS * np.cos(angle) + ROWS * np.sin(angle)) + wobble
    return 0.5 + 0.12 * np.sin(phase) + rng.normal(0, 0.14, ROWS.shape)


def disc(row: int, column: int, radius: int) -> np.ndarray:
    return np.hypot(ROWS - row, COLUMNS - column) < radius


def mosaic() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three of scikit-image's textures: the picture, its maps and its truth."""
    truth = np.where(disc(128, 128, 66), 3, 1 + (COLUMNS > ROWS))
    image = np.choose(truth - 1, [sample("brick"), sample("brick").T, sample("grass")])
    banks = bank((0, 4), (0, 5)), bank((90, 4), (90, 5)), bank((45, 5), (135, 5), (45, 6), (135, 6))
    return image, np.array([gabor_map(image, one, 6) for one in banks]), truth


def three_textures() -> Experiment:
    folder = Path(os.environ.get("LIFTSEG_DATA", "")) / "brodatz"
    header = ["Feature maps", "Method", "λ", *TITLES]
    if (folder / "features.npz").exists():
        text = (
            "The authors' feature maps of three Brodatz textures, and their picture through "
            "this package's Gabor lifting."
        )
        given, texture = np.load(folder / "features.npz"), np.load(folder / "texture.npz")
        image = next(texture[name] for name in texture.files if name != "truth")
        own = np.array([gabor_map(image, *one) for one in BRODATZ_BANK])
        cases = {
            "The authors' feature maps": (given["features"], given["truth"]),
            "Their picture, by Gabor filters": (own, texture["truth"]),
        }
    else:
        text = (
            "The authors' data was not found (LIFTSEG_DATA), so this is a mosaic of textures "
            "that scikit-image ships. Its figures cannot be set against the paper's."
        )
        image, *case = mosaic()
        cases = {"A mosaic, by Gabor filters": tuple(case)}
    experiment = Experiment("Three textures", f"{text} No class is background, so u₀ is left out.")
    experiment.table = [
        header,
        ["the paper", "theirs", "0.2", 0.956, 0.974, 0.980, 0.964, 0.954],
        ["the paper", "MMCV", "0.4", 0.924, 0.954, 0.980, 0.908, 0.950],
    ]
    for source, (maps, truth) in cases.items():
        found = {("liftseg", lam): by_liftseg(maps, lam) for lam in (0.1, 0.2, 0.5)}
        for name, method in (("liftseg", by_liftseg), ("MMCV", by_mmcv)):
            lam, labels = tuned(lambda lam: method(maps, lam), truth)  # noqa: B023
            found[f"{name}, best λ", lam] = labels
        experiment.table += [
            [source, m, f"{lam:g}", *class_means(v, truth)] for (m, lam), v in found.items()
        ]
        experiment.pictures += [
            [
                shown("picture", image / image.max()),
                *(shown(f"{source}: map {k + 1}", m) for k, m in enumerate(maps)),
            ],
            [
                painted("truth", truth),
                *(painted(f"{m}: {lam:g}", v) for (m, lam), v in found.items()),
            ],
        ]
    experiment.charts = _curves(*next(iter(cases.values())))
    return experiment


def _curves(maps: np.ndarray, truth: np.ndarray) -> list[str]:
    """Of the paper's own Algorithm 1, run afresh to each count for the error of its u."""
    counts, exact = (
        [1, 2, 4, 6, 9, 13, 20, 30, 50, 75, 100, 150, 200],
        [truth == k for k in (1, 2, 3)],
    )
    series: dict[str, dict] = {"energy": {}, "total variation": {}, "absolute error": {}}
    for lam in (0.1, 0.2, 0.5):
        runs = [solve(maps, lam, max_iter=n, tol=0, algorithm="algorithm1") for n in counts]
        measures = [(r.energy, r.history["tv"][-1], np.abs(r.u - exact).sum()) for r in runs]
        for name, values in zip(series, zip(*measures, strict=True), strict=True):
            series[name][f"λ = {lam}"] = counts, values
    return [curves(lines, "iteration of Algorithm 1", name) for name, lines in series.items()]


def five_textures() -> Experiment:
    truth = np.where(disc(128, 128, 56), 5, 1 + (COLUMNS >= 128) + 2 * (ROWS >= 128))
    waves = [(0, 0.11), (30, 0.11), (60, 0.11), (90, 0.11)]
    image = np.choose(
        truth - 1, [*(weave(*wave, seed) for seed, wave in enumerate(waves)), weave(0, 0, 9)]
    )
    maps = [gabor_map(image, [wave], 2) for wave in waves]
    maps = np.array([*maps, complement_map(np.square(maps), 2)])
    text = (
        STAND_IN
        + "generated: four weaves and plain noise, whose map is the complement of the others. "
        "White marks pixels that several classes claim, and black those that none does. For "
        "the metrics, both go to the brightest map."
    )
    experiment = Experiment("Five textures, against the channel-wise rivals", text)
    experiment.table = [["Method", "λ", *TITLES, "Overlap"]]
    row, stack, everywhere = (
        [painted("truth", truth)],
        maps[:, None],
        np.ones((1, SIZE, SIZE), bool),
    )
    best, labels = tuned(lambda lam: by_liftseg(maps, lam), truth)
    for lam in dict.fromkeys((0.1, best)):
        experiment.table.append(
            ["liftseg", f"{lam:g}", *class_means(by_liftseg(maps, lam), truth), 0.0]
        )
    row.append(painted(f"liftseg: {best:g}", labels))
    for rival in (channelwise.chan_vese, channelwise.convex_chan_vese):

        def resolved(lam: float, rival=rival) -> np.ndarray:
            return channelwise.resolve_overlaps(
                rival(stack, lam, (1, 1, 1), everywhere), stack, everywhere, False
            )[0]

        for lam in dict.fromkeys((0.1, tuned(resolved, truth)[0])):
            claims = rival(stack, lam, (1, 1, 1), everywhere)[:, 0]
            count = claims.sum(axis=0)
            overlap = np.sum(count > 1) / np.sum(count > 0)
            experiment.table.append(
                [rival.__name__, f"{lam:g}", *class_means(resolved(lam), truth), overlap]
            )
        row.append(
            painted(
                f"{rival.__name__}: {lam:g}",
                np.where(count > 1, -1, (claims.argmax(axis=0) + 1) * count),
            )
        )
    experiment.pictures = [
        [shown("picture", image), *(shown(f"map {k + 1}", m) for k, m in enumerate(maps))],
        row,
    ]
    return experiment


def with_and_without_lifting() -> Experiment:
    truth = (disc(120, 105, 62) | disc(150, 170, 45)).astype(np.uint8)
    blurred = ndimage.gaussian_filter(sample("gravel"), 3)
    image = np.where(truth, sample("grass"), 0.5 + 0.1 * (blurred - 0.5) / blurred.std()).clip(0, 1)
    feature = gabor_map(image, bank((0, 5), (45, 5), (90, 5), (135, 5), (0, 6), (90, 6)), 3)
    text = STAND_IN + "scikit-image's grass on its blurred gravel, at one mean gray."
    experiment = Experiment("One texture, with and without lifting", text)
    experiment.pictures = [[shown("picture", image), shown("Gabor map", feature)]]
    experiment.table = [["Input", "best λ", *TITLES]]
    for name, given in (("the picture", image), ("the Gabor map", feature)):
        lam, labels = tuned(lambda lam: by_liftseg(given[None], lam, True), truth)  # noqa: B023
        experiment.table.append([name, f"{lam:g}", *class_means(labels, truth)])
        experiment.pictures[0].append(painted(f"from {name}", labels))
    return experiment


def texture_and_color() -> Experiment:
    truth = np.where(disc(105, 100, 60), 1, 2 * disc(160, 165, 62))
    noise = np.random.default_rng(0).normal(0, 0.07, (3, SIZE, SIZE))
    ground = np.reshape([0.45, 0.55, 0.4], (3, 1, 1)) + noise
    petals = np.reshape([0.95, 0.5, 0.2], (3, 1, 1)) + noise
    image = np.choose(truth, [ground, ground + 1.5 * (weave(30, 0.12, 1) - 0.5), petals]).clip(0, 1)
    maps = np.array(
        [gabor_map(image.mean(axis=0), [(30, 0.12)], 3), color_map([255 * image[0]], [(230, 255)])]
    )
    labels = by_liftseg(maps, 0.5, background=True)
    text = (
        STAND_IN
        + "generated. One map is a Gabor magnitude, and the other the paper's threshold, red ≥ 230."
    )
    row = [
        shown("picture", np.moveaxis(image, 0, -1)),
        shown("texture map", maps[0]),
        shown("color map", maps[1]),
    ]
    table = [["Method", "λ", *TITLES], ["liftseg", "0.5", *class_means(labels, truth)]]
    return Experiment(
        "Texture plus a color threshold", text, [[*row, painted("labels", labels)]], [], table
    )


def rgb_picture() -> Experiment:
    truth = np.where(
        disc(100, 100, 58), 1, np.where(abs(ROWS - 165) + abs(COLUMNS - 160) < 78, 2, 3)
    )
    clean = np.array([0.3 + 0.4 * (truth == k) for k in (1, 2, 3)])
    maps = (clean + np.random.default_rng(0).normal(0, 0.35, clean.shape)).clip(0, 1)
    experiment = Experiment(
        "An RGB picture, against MMCV", STAND_IN + "generated. Its three colors are the maps."
    )
    experiment.pictures = [[shown("picture", np.moveaxis(maps, 0, -1)), painted("truth", truth)]]
    experiment.table = [["Method", "λ", *TITLES]]
    for name, method in (("liftseg", by_liftseg), ("MMCV", by_mmcv)):
        for lam in dict.fromkeys((0.05, tuned(lambda lam: method(maps, lam), truth)[0])):  # noqa: B023
            experiment.table.append(
                [name, f"{lam:g}", *class_means(labels := method(maps, lam), truth)]
            )
            experiment.pictures[0].append(painted(f"{name}: {lam:g}", labels))
    return experiment
