"""What a fit would say of its patients before it learns, without an output folder."""

import numpy as np

from liftseg_med.io.patients import Patient
from liftseg_med.lifting.familiarity import describe_scan
from liftseg_med.lifting.fitted import image_of
from liftseg_med.lifting.outline_measures import measure_outline
from liftseg_med.masks.truth import truth_to_learn
from liftseg_med.records.fit_records import ExamplesRecord
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.fit.examples import outside_brain_warnings
from liftseg_med.stages.fit.own_labels import lies_among_our_labels
from liftseg_med.stages.patient.lift import MARGIN, scan_of
from liftseg_med.stages.patient.prepare import prepare
from liftseg_med.volume import bounding_box


def preview_examples(patient: Patient, settings: Settings) -> ExamplesRecord:
    """As the stages prepare and examples would record, with the warnings of both.

    Raises:
        ScanError: If either would fail.
    """
    prepared = prepare(patient, settings)
    box, zeros = bounding_box(prepared.brain, MARGIN), prepared.record.zeros
    channels = {name: data[box] - zeros[name] for name, data in prepared.channels.items()}
    scan = scan_of(channels, prepared.brain[box], prepared.grid.spacing)
    image = image_of(scan, list(channels), None, settings.outline_lam)
    traits, poses = describe_scan(image, list(channels), settings.channels)

    source = patient.files["truth"]
    training = truth_to_learn(source, prepared.placements, settings)
    truth = training.labels[box] * scan.brain
    voxels = np.bincount(truth.ravel(), minlength=len(settings.classes) + 1)[1:]
    return ExamplesRecord(
        warnings=prepared.record.warnings + outside_brain_warnings(training.labels, truth),
        examples=0,
        class_ml=(voxels * prepared.grid.voxel_ml).tolist(),
        traits=traits,
        poses=poses,
        outline=measure_outline(image, list(channels), truth, training.is_ignored[box]),
        is_model_labelled=lies_among_our_labels(source.path),
    )
