"""A patient's lesions, also from folders of the formats that did not list them."""

from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.rows import Lesion


def lesions_in(
    folder: PatientFolder, listed: list[Lesion] | None, class_count: int
) -> list[Lesion]:
    """Those that a record has listed, or else those in the labels."""
    if listed is not None:
        return listed
    from liftseg_med.evaluation.inventory import list_lesions  # slow to import
    from liftseg_med.output import arrays

    return list_lesions(arrays.read_labels(folder), arrays.read_grid(folder), class_count)
