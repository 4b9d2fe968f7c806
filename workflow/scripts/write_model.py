"""The rule `model`."""

from pathlib import Path

from liftseg_med.output.manifest import Manifest
from liftseg_med.rules.fit_job import fit_job

outdir = Path(snakemake.output.model).parent
with fit_job(outdir, Path(snakemake.log[0])):
    from liftseg_med.stages.fit.model import choose_and_write_model

    choose_and_write_model(outdir, Manifest.model_validate(snakemake.params.manifest))
