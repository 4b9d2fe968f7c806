# The scans are no inputs of this rule, or one missing file would stop the cohort: the key has them.
rule prepare:
    """Read the scans, register them to the reference, and find the brain."""
    output:
        outputs("prepare"),
        record("prepare"),
    log:
        "patients/{patient}/logs/prepare.log",
    group:
        "patient"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=RUN.mem_mb,
        runtime=RUN.runtime,
    params:
        key=RUN.key("prepare"),
        job=JOB_COMMAND,
    shell:
        "{params.job} prepare {threads} {wildcards.patient:q} > {log:q} 2>&1"
