# Compare each method's labels with the truth, and gather the provenance.
#
# The truth and the user's other masks come in by fingerprint, as the scans do.
use rule patient_job as score with:
    input:
        labels=labels_of_methods,
        brain=patient_file("brain_mask.nii.gz"),
        records=records("prepare", "lift", "solve", *SETTINGS.baselines),
    output:
        metrics=patient_file("metrics.tsv"),
        provenance=patient_file("provenance.json"),
        masks=optional_files("score"),
        record=record("score"),
        flag=touch(flag("score")),
    log:
        patient_file("logs/score.log"),
    params:
        request=request("score"),
