# With the setting `fit`: fit a model to the cohort's truth, and cross-validate it.
#
#     examples -> folds -> trees -> trial -> model
#
# `lift` and `solve` then label each patient from the probabilities of their trial.

FOLDS = range(fold_count(SETTINGS, len(RUN.patients)))


# Take what the learner needs from a patient, and from augmented copies of them.
use rule patient_job as examples with:
    input:
        aligned=ALIGNED,
        brain=patient_file("brain_mask.nii.gz"),
        zeros=record("prepare"),
    output:
        examples=patient_file("stages/examples.npz"),
        recipe_labels=RECIPE_LABELS,
        record=record("examples"),
        flag=touch(flag("examples")),
    log:
        patient_file("logs/examples.log"),
    group:
        cluster_group("examples")
    params:
        request=request("examples"),


rule folds:
    """Split the patients for cross-validation."""
    input:
        of_all_patients(record("examples"), patient_file("stages/examples.npz")),
    output:
        folds=cohort_file("fit/folds.json"),
        flag=touch(cohort_file(f"fit/folds.{FLAG_ENDING}")),
    log:
        cohort_file("logs/folds.log"),
    localrule: True
    conda:
        "../../environment.yml"
    params:
        manifest=manifest,
        request=lambda wildcards: RUN.fit_request,
    script:
        "../scripts/split_into_folds.py"


rule trees:
    """Fit boosted trees on all patients but those of one fold, or on "all"."""
    input:
        folds=cohort_file("fit/folds.json"),
        examples=of_all_patients(patient_file("stages/examples.npz")),
    output:
        trees=cohort_file("fit/trees_{fold}.npz"),
        record=cohort_file("fit/trees_{fold}.json"),
    log:
        cohort_file("logs/trees_{fold}.log"),
    wildcard_constraints:
        fold=r"\d+|all",
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        **trees_resources(),
    params:
        manifest=manifest,
    script:
        "../scripts/fit_trees.py"


# Predict a patient by the trees that have not seen them, and score each setting of the solver.
use rule patient_job as trial with:
    input:
        aligned=ALIGNED,
        brain=patient_file("brain_mask.nii.gz"),
        zeros=record("prepare"),
        folds=cohort_file("fit/folds.json"),
        trees=expand(cohort_file("fit/trees_{fold}.npz"), fold=FOLDS),
    output:
        probabilities=patient_file("stages/trial.npz"),
        record=record("trial"),
        flag=touch(flag("trial")),
    log:
        patient_file("logs/trial.log"),
    group:
        cluster_group("trial")
    params:
        request=request("trial"),


rule model:
    """Choose the settings that did best in the trials, and write them with the trees."""
    input:
        folds=cohort_file("fit/folds.json"),
        trees=cohort_file("fit/trees_all.npz"),
        trials=of_all_patients(record("trial")),
    output:
        model=cohort_file("model.liftseg"),
        choice=cohort_file("fit/choice.json"),
    log:
        cohort_file("logs/model.log"),
    localrule: True
    conda:
        "../../environment.yml"
    params:
        manifest=manifest,
    script:
        "../scripts/write_model.py"
