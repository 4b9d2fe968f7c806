rule patient_report:
    """Draw a patient's page from the stored results."""
    input:
        score_record,
    output:
        report(outputs("report")[0], category="Patients", labels={"patient": "{patient}"}),
        outputs("report")[1:],
        record("report"),
    log:
        "patients/{patient}/logs/report.log",
    group:
        "patient"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=RUN.mem_mb,
        runtime=RUN.runtime,
    params:
        key=RUN.key("report"),
        job=JOB_COMMAND,
    shell:
        "{params.job} report {threads} {wildcards.patient:q} > {log:q} 2>&1"


rule cohort_report:
    """Draw the cohort's page."""
    input:
        all_records("report"),
        "status.tsv",
    output:
        report("report.html", category="Cohort"),
    log:
        "logs/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        key=cohort_key,
        job=JOB_COMMAND,
    shell:
        "{params.job} page 1 > {log:q} 2>&1"
