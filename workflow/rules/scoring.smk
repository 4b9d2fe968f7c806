# Compare each method's labels with the truth, and gather the provenance.
#
# The truth comes in by fingerprint, as the scans do. Only for a patient who has one does this also
# write aligned/truth.nii.gz, which can therefore be no `output`.
use rule patient_job as score with:
    input:
        labels=[PATIENT + "labels.nii.gz", *BASELINE_LABELS],
        brain=PATIENT + "brain_mask.nii.gz",
        records=records("prepare", "lift", "solve", *SETTINGS.baselines),
    output:
        metrics=PATIENT + "metrics.tsv",
        provenance=PATIENT + "provenance.json",
        record=record("score"),
        mark=touch(PATIENT + mark("score")),
    log:
        PATIENT + "logs/score.log",
    params:
        request=request("score"),
