rule lift:
    """Turn the aligned channels into feature maps in [0, 1]."""
    input:
        record("prepare"),
    output:
        outputs("lift"),
        record("lift"),
    log:
        "patients/{patient}/logs/lift.log",
    group:
        "patient"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=RUN.mem_mb,
        runtime=RUN.runtime,
    params:
        key=RUN.key("lift"),
        job=JOB_COMMAND,
    shell:
        "{params.job} lift {threads} {wildcards.patient:q} > {log:q} 2>&1"
