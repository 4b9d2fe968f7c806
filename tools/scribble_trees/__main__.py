"""Fit the trees that ship, on the output folders that `make scribble-trees` gives it."""

import sys
from pathlib import Path

from benchmarks.common import cohort, in_parallel, more
from benchmarks.simulated_user import folders_in
from liftseg_med.review.spreading.correction import TREES
from liftseg_med.trees.archive import write_archive
from tools.scribble_trees.fitting import fit, samples_of

folders = [folder for outdir in sys.argv[1:] for folder in folders_in(Path(outdir))]
# The further BraTS patients are kept for measuring.
further = {path.name for path in (more() / "brats").iterdir()} - {p.id for p in cohort("brats")}
folders = [folder for folder in folders if folder.path.name not in further]
write_archive(TREES, {"wrong": fit(in_parallel(samples_of, folders))}, {})
