import sys
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.paper import pictures, scans
from liftseg_med.io.files import write_text
from liftseg_med.report.methods_paragraph import CITATION
from liftseg_med.report.rendering import render

EXPERIMENTS = [
    *(pictures.three_textures, pictures.five_textures, pictures.with_and_without_lifting),
    *(pictures.texture_and_color, pictures.rgb_picture, scans.abscess, scans.brats),
]

done = []
for run in EXPERIMENTS:
    done.append(experiment := run())
    if experiment.table:
        print_table(experiment.title, experiment.table[0], experiment.table[1:])
page = Path(sys.argv[1]) / "index.html"
write_text(page, render(Path(__file__).with_name("page.html"), experiments=done, citation=CITATION))
print(f"\nPage: {page}")
