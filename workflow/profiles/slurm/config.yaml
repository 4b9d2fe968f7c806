# snakemake --profile workflow/profiles/slurm --config cohort=COHORT preset=P outdir=OUT
# Account and partition are yours to give: --default-resources slurm_account=A slurm_partition=P
executor: slurm
jobs: 200
cores: 200
local-cores: 1
retries: 2 # each with more memory and time
latency-wait: 60
slurm-status-command: squeue # works without Slurm's accounting, too
