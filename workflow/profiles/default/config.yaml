# Snakemake loads this by itself. `--workflow-profile none` leaves it out.
keep-going: true # a patient who fails stops no other
rerun-incomplete: true
# Results are written atomically. On a cluster, a job that fails would else lose the patient's labels.
keep-incomplete: true
max-checksum-file-size: 1GB # so that results which were only copied or touched rerun nothing
scheduler: greedy # the jobs are all alike, so nothing is gained by optimizing
