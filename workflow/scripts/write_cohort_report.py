"""The rule `cohort_report`."""

import sys
from pathlib import Path

from liftseg_med.output.manifest import read_manifest
from liftseg_med.review.outcomes import read_outcomes
from liftseg_med.stages.cohort.report import write_cohort_page

sys.stdout = sys.stderr = Path(snakemake.log[0]).open("w")  # noqa: SIM115

outdir = Path(snakemake.input.manifest).parent
manifest = read_manifest(outdir)
write_cohort_page(outdir, manifest, read_outcomes(outdir, manifest))
