# snakemake --profile workflow/profiles/slurm --config cohort=COHORT preset=P outdir=OUT
#
# Account and partition are yours to give: --default-resources slurm_account=A slurm_partition=P
# There is no `retries`, since Snakemake would also retry a broken scan.
executor: slurm
jobs: 200
cores: 200
local-cores: 1
latency-wait: 60
keep-incomplete: true # a truth that cannot be scored must not lose the patient's labels
slurm-status-command: squeue # works without Slurm's accounting, too

# Have the workflow refuse ids that a shell would read. Both ways, since --config on the command
# line replaces the one, and --configfile the other.
config:
  cluster: true
configfile: cluster.yaml
