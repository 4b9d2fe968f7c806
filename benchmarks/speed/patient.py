"""One patient as a whole process, beside ANTs Atropos. Needs the extra `bench`."""

import sys

from benchmarks.common import cohort, cost_of, print_costs, scratch_folder, segment_command

RUNS = 3  # of which the fastest counts
ATROPOS = """
import sys, ants
scans = [ants.image_read(path) for path in sys.argv[2:]]
found = ants.atropos(scans, scans[0] > 0, i="kmeans[5]", m="[0.2,1x1x1]", c="[5,0]")
ants.image_write(found["segmentation"], sys.argv[1])
"""


def whole_process() -> None:
    patient = cohort("brats")[0]
    scans = [patient.files[name] for name in ("t1c", "t2", "flair")]
    with scratch_folder() as folder:
        labels = folder / "labels.nii.gz"
        costs = {}
        for preset in ("brats", "brats-fitted"):
            runs = [cost_of(segment_command(patient, labels, preset), True) for _ in range(RUNS)]
            costs[f"`segment --preset {preset}`"] = min(runs, key=lambda cost: cost.cpu)
        costs["ANTs Atropos"] = cost_of([sys.executable, "-c", ATROPOS, labels, *scans], True)
    figures = {name: (cost.cpu, cost.peak_mb) for name, cost in costs.items()}
    print_costs("A BraTS patient, one core", "CPU seconds", "`brats`", figures)
