"""How well the voxels of a T1 tell of contrast agent."""

from benchmarks.common import data, in_parallel, more, print_table
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source
from liftseg_med.sorting.contrast_agent import LEAST_WITH, MOST_WITHOUT
from liftseg_med.sorting.enhancement import enhancement


def contrast_agent() -> None:
    studies = more() / "studies"
    # The visits of multiple sclerosis are left out: their files do not say which have an agent.
    without = [*data().glob("*/*/t1.nii.gz"), *more().glob("*/*/t1.nii.gz")]
    without += [*more().glob("visits/BraTS*/t1_*"), *(f"{studies}/siemens_p{n}#4" for n in (1, 2))]
    after = [*data().glob("raw/*/t1c.nii.gz"), *more().glob("*/*/*t1c*.nii.gz")]
    after += [f"{studies}/siemens_{name}" for name in ("p1#18", "p1#21", "p2#16")]

    rows = []
    for title, paths in {"Without an agent": without, "With one": after}.items():
        scores = [score for score in in_parallel(_score, map(str, paths)) if score is not None]
        low = sum(score <= MOST_WITHOUT for score in scores)
        high = sum(score >= LEAST_WITH for score in scores)
        spread = f"{min(scores):.2f} to {max(scores):.2f}"
        rows.append([title, len(paths), spread, low, len(paths) - low - high, high])
    print_table("", ["T1", "Scans", "Measure", "Not enhanced", "Undecided", "Enhanced"], rows)


def _score(path: str) -> float | None:
    return enhancement(open_image(Source.parse(path)).read())
