"""The rule `folds`."""

from pathlib import Path

from liftseg_med.output.manifest import Manifest
from liftseg_med.rules.fit_job import fit_job

outdir = Path(snakemake.output.folds).parent.parent
with fit_job(outdir, Path(snakemake.log[0])):
    from liftseg_med.stages.fit.folds import write_folds

    manifest = Manifest.model_validate(snakemake.params.manifest)
    write_folds(outdir, manifest, snakemake.params.request)
