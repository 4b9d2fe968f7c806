"""Prints each section's Dice, and writes the pictures and all five metrics as one page."""

from pathlib import Path

from benchmarks.common import RESULTS, print_page, print_table
from benchmarks.paper import pictures, scans
from benchmarks.paper.figures import Experiment
from liftseg_med.io.files import write_text
from liftseg_med.report.methods_paragraph import CITATION
from liftseg_med.report.rendering import render

PAGE = RESULTS / "paper/index.html"
done: list[Experiment] = []


def brodatz() -> None:
    done.append(three := pictures.three_textures())
    rows = [["As published", 0.956, "", 0.924]]
    for maps in dict.fromkeys(row[0] for row in three.table[1:] if row[0] != "the paper"):
        best = (three.best_dice(maps, f"{method}, best λ") for method in ("liftseg", "MMCV"))
        rows.append([maps, three.best_dice(maps, "liftseg", "0.2"), *best])
    print_table("", ["Three textures", "λ = 0.2", "Best λ", "MMCV at its best λ"], rows)


def other_pictures() -> None:
    five, one = pictures.five_textures(), pictures.with_and_without_lifting()
    rgb, abscess = pictures.rgb_picture(), scans.abscess()
    done.extend([five, one, pictures.texture_and_color(), rgb, abscess])
    rows = [
        ["Five textures", five.best_dice("liftseg"), f"`{rival}`", five.best_dice(rival)]
        for rival in ("convex_chan_vese", "chan_vese")
    ]
    rows += [
        ["One texture", one.best_dice("the Gabor map"), "No lifting", one.best_dice("the picture")],
        ["A noisy RGB picture", rgb.best_dice("liftseg"), "MMCV", rgb.best_dice("MMCV")],
        [
            "An abscess slice, by windows (phantom figures)",
            abscess.best_dice("windows, phantom", "liftseg"),
            "MMCV",
            abscess.best_dice("windows, phantom", "MMCV"),
        ],
    ]
    print_table("", ["Each at its best λ", "liftseg-med", "Rival", "Its Dice"], rows)


def brats() -> None:
    done.append(found := scans.brats())
    if found.table:
        print_table("", found.table[0], found.table[1:])
    else:
        print(f"\n{found.text}")


print_page({"Brodatz": brodatz, "Other pictures": other_pictures, "BraTS": brats})
write_text(PAGE, render(Path(__file__).with_name("page.html"), experiments=done, citation=CITATION))
