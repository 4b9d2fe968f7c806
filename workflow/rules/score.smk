rule score:
    """Compare each method's labels with the truth."""
    input:
        solver_records,
    output:
        outputs("score"),
        record("score"),
    log:
        "patients/{patient}/logs/score.log",
    group:
        "patient"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=RUN.mem_mb,
        runtime=RUN.runtime,
    params:
        key=RUN.key("score"),
        job=JOB_COMMAND,
    shell:
        "{params.job} score {threads} {wildcards.patient:q} > {log:q} 2>&1"


rule tables:
    """Gather the patients' metrics and statuses."""
    input:
        all_records("score"),
    output:
        report("metrics.tsv", category="Cohort"),
        report("summary.tsv", category="Cohort"),
        report("status.tsv", category="Cohort"),
    log:
        "logs/tables.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        key=cohort_key,
        job=JOB_COMMAND,
    shell:
        "{params.job} tables 1 > {log:q} 2>&1"
