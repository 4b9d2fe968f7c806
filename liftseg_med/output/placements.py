"""Where a prepared patient's channels came from, for masks that were drawn on them."""

import numpy as np

from liftseg_med.masks.placement import Placement, Placements
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.stage_records import PrepareRecord
from liftseg_med.volume import Grid


def read_placements(folder: PatientFolder) -> Placements:
    return placements_of(folder.read_record("prepare", PrepareRecord))


def placements_of(prepared: PrepareRecord) -> Placements:
    return {
        name: Placement(
            grid=Grid(channel.shape, np.array(channel.affine), None),
            transform=np.array(channel.transform_ras),
        )
        for name, channel in prepared.channels.items()
    }
