# Read the scans, register them to the reference, and find the brain.
#
# The scans come in by fingerprint, in `request`. As `input`, one missing file would stop the whole
# cohort, a moved one would be segmented again, and a replaced one with an older date would not.
use rule patient_job as prepare with:
    output:
        aligned=unless_hole(f"aligned/{channel}.nii.gz" for channel in SETTINGS.channels),
        transforms=unless_hole(f"transforms/{channel}.tfm" for channel in SETTINGS.channels),
        brain=patient_file("brain_mask.nii.gz"),
        record=record("prepare"),
        flag=touch(flag("prepare")),
    log:
        patient_file("logs/prepare.log"),
    group:
        # In a fit, a patient's later jobs must wait for those of all others.
        cluster_group("examples" if SETTINGS.fit else "patient")
    params:
        request=request("prepare"),


# Turn the aligned channels into a feature map in [0, 1] for each class.
use rule patient_job as lift with:
    input:
        aligned=aligned_channels,
        brain=patient_file("brain_mask.nii.gz"),
        zeros=record("prepare"),
        from_fit=HELD_OUT_PROBABILITIES + CHOSEN_SETTINGS,
    output:
        features=patient_file("features.npz"),
        record=record("lift"),
        flag=touch(flag("lift")),
    log:
        patient_file("logs/lift.log"),
    params:
        request=request("lift"),


# Minimize the energy of Gruber et al., and put the labels on the reference's grid.
use rule patient_job as solve with:
    input:
        features=patient_file("features.npz"),
        grid=patient_file("brain_mask.nii.gz"),
        records=records("prepare", "lift"),
        from_fit=CHOSEN_SETTINGS,
    output:
        labels=patient_file("labels.nii.gz"),
        itksnap=patient_file("colors_itksnap.txt"),
        slicer=patient_file("colors_slicer.ctbl"),
        maps=optional_files("solve"),
        record=record("solve"),
        flag=touch(flag("solve")),
    log:
        patient_file("logs/solve.log"),
    params:
        request=request("solve"),


# Segment the same feature maps by a rival method.
use rule patient_job as baseline with:
    input:
        features=patient_file("features.npz"),
        grid=patient_file("brain_mask.nii.gz"),
        subset=record("lift"),
        after=earlier_solvers,
    output:
        labels=patient_file("labels_{method}.nii.gz"),
        record=record("{method}"),
        flag=touch(flag("{method}")),
    log:
        patient_file("logs/{method}.log"),
    params:
        request=request("{method}"),
