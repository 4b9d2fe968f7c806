# Draw a patient's page from their stored results.
use rule patient_job as patient_report with:
    input:
        aligned=ALIGNED,
        brain=PATIENT + "brain_mask.nii.gz",
        features=PATIENT + "features.npz",
        labels=[PATIENT + "labels.nii.gz", *BASELINE_LABELS],
        provenance=PATIENT + "provenance.json",
        records=records("prepare", "lift", "solve", "score"),
    output:
        page=report(PATIENT + "report.html", category="Patients", labels={"patient": "{patient}"}),
        thumbnail=PATIENT + "thumbnail.jpg",
        record=record("report"),
        mark=touch(PATIENT + mark("report")),
    log:
        PATIENT + "logs/report.log",
    params:
        request=request("report"),


rule tables:
    """Gather the patients' metrics and warnings.

    No other rule spans the patients, so `--batch tables=1/4` runs a quarter of them.
    """
    input:
        finished_patients,
    output:
        metrics=report(OUT + "metrics.tsv", category="Cohort"),
        summary=report(OUT + "summary.tsv", category="Cohort"),
        status=report(OUT + "status.tsv", category="Cohort"),
        manifest=update(OUT + "run.json"),
        settings=update(OUT + "settings.yaml"),
        mark=touch(OUT + mark("tables")),
    log:
        OUT + "logs/tables.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        manifest=manifest,
        manifest_digest=manifest_digest,
        code=code_digest("liftseg_med.stages.cohort_tables"),
    script:
        "../scripts/write_tables.py"


rule cohort_report:
    """Draw the cohort's figures and page. With any truth, there is also figures/dice.*."""
    input:
        tables=[OUT + "metrics.tsv", OUT + "summary.tsv", OUT + "status.tsv"],
        manifest=OUT + "run.json",
    output:
        page=report(OUT + "report.html", category="Cohort"),
        figures=[OUT + "figures/volumes.svg", OUT + "figures/volumes.pdf"],
    log:
        OUT + "logs/report.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        code=code_digest("liftseg_med.stages.cohort_report"),
    script:
        "../scripts/write_cohort_report.py"
