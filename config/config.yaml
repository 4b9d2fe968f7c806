# An example to copy: snakemake --cores 4 --configfile config/config.yaml
cohort: samples.tsv
preset: brats
outdir: results

# Any setting of docs/settings.md may follow.
registration: auto
solver:
  lam: 0.1
