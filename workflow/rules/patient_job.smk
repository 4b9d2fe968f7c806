rule patient_job:
    """What all rules of a patient share. They inherit from this one, which never runs itself.

    Each adds `params.request` and `output.record`. Its job then calls `run` in the stage's module,
    such as liftseg_med/stages/patient/lift.py.
    """
    log:
        cohort_file("logs/patient_job.log"),
    group:
        cluster_group("patient")
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        **job_resources(),
    params:
        patient=patient_files,
    shell:
        # -P keeps files in the working folder from passing for modules.
        '"$LIFTSEG_PYTHON" -P -m liftseg_med.rules.run_job'
        " --request {params.request:q} --patient {params.patient:q}"
        " --record {output.record:q} --threads {threads} &> {log:q}"
