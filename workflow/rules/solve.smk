rule solve:
    """Minimize the energy, and assemble the labels on the reference's grid."""
    input:
        record("lift"),
    output:
        outputs("solve"),
        record("solve"),
    log:
        "patients/{patient}/logs/solve.log",
    group:
        "patient"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=RUN.mem_mb,
        runtime=RUN.runtime,
    params:
        key=RUN.key("solve"),
        job=JOB_COMMAND,
    shell:
        "{params.job} solve {threads} {wildcards.patient:q} > {log:q} 2>&1"


rule baseline:
    """Segment the same feature maps by a rival method."""
    input:
        record("lift"),
    output:
        "patients/{patient}/labels_{method}.nii.gz",
        record("{method}"),
    log:
        "patients/{patient}/logs/{method}.log",
    group:
        "patient"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=RUN.mem_mb,
        runtime=RUN.runtime,
    params:
        key=RUN.key(),
        job=JOB_COMMAND,
    shell:
        "{params.job} {wildcards.method} {threads} {wildcards.patient:q} > {log:q} 2>&1"
