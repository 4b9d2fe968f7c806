# Read the scans, register them to the reference, and find the brain.
#
# The scans come in by fingerprint, in `request`. As `input`, one missing file would stop the whole
# cohort, a moved one would be segmented again, and a replaced one with an older date would not.
use rule patient_job as prepare with:
    output:
        aligned=ALIGNED,
        transforms=TRANSFORMS,
        brain=PATIENT + "brain_mask.nii.gz",
        record=record("prepare"),
        mark=touch(PATIENT + mark("prepare")),
    log:
        PATIENT + "logs/prepare.log",
    params:
        request=request("prepare"),


# Turn the aligned channels into a feature map in [0, 1] for each class.
use rule patient_job as lift with:
    input:
        aligned=ALIGNED,
        brain=PATIENT + "brain_mask.nii.gz",
    output:
        features=PATIENT + "features.npz",
        record=record("lift"),
        mark=touch(PATIENT + mark("lift")),
    log:
        PATIENT + "logs/lift.log",
    params:
        request=request("lift"),


# Minimize the energy of Gruber et al., and put the labels on the reference's grid.
use rule patient_job as solve with:
    input:
        features=PATIENT + "features.npz",
        grid=PATIENT + "brain_mask.nii.gz",
    output:
        labels=PATIENT + "labels.nii.gz",
        itksnap=PATIENT + "colors_itksnap.txt",
        slicer=PATIENT + "colors_slicer.ctbl",
        commands=PATIENT + "view.txt",
        maps=SAVED_MAPS,
        record=record("solve"),
        mark=touch(PATIENT + mark("solve")),
    log:
        PATIENT + "logs/solve.log",
    params:
        request=request("solve"),


# Segment the same feature maps by a rival method.
use rule patient_job as baseline with:
    input:
        features=PATIENT + "features.npz",
        grid=PATIENT + "brain_mask.nii.gz",
        after=earlier_solvers,
    output:
        labels=PATIENT + "labels_{method}.nii.gz",
        record=record("{method}"),
        mark=touch(PATIENT + mark("{method}")),
    log:
        PATIENT + "logs/{method}.log",
    params:
        request=request("{method}"),
