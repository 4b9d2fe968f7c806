"""Placing a sheet's scribbles, which stay where they were drawn when the reference changes.

A file on a grid that several channels share does not say which it was drawn on. It is taken as
drawn on the reference, and that is remembered for as long as the file and the scans are the same.
"""

import numpy as np

from liftseg_med.io.patients import SCRIBBLES, Source
from liftseg_med.masks.placement import PlacedMask, Placement, place_mask
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.output.placements import placements_of
from liftseg_med.records.stage_records import PrepareRecord, Record

RECORD = "scribbles"  # no stage has this name, so no rerun removes it
THEN = "the earlier reference"


class FirstPlaced(Record):
    sha256: str | None  # of the scribbles
    prepared: PrepareRecord  # of that run


def place_scribbles(source: Source, sha256: str | None, folder: PatientFolder) -> PlacedMask:
    """Raises ScanError as `place_mask` does."""
    prepared = folder.read_record("prepare", PrepareRecord)
    placements = placements_of(prepared)
    first = FirstPlaced.find(folder.record_path(RECORD))
    then = (
        _earlier_reference(first.prepared, prepared) if first and first.sha256 == sha256 else None
    )
    if then:
        return place_mask(SCRIBBLES, source, placements | {THEN: then}, THEN)

    placed = place_mask(SCRIBBLES, source, placements)
    if placed.fitting[0] == next(iter(placements)):
        folder.write_record(RECORD, FirstPlaced(sha256=sha256, prepared=prepared))
    return placed


def _earlier_reference(then: PrepareRecord, now: PrepareRecord) -> Placement | None:
    """Where it lies today, by a scan of both runs. None if it is today's, or there is none."""
    old, new = placements_of(then), placements_of(now)
    reference = next(iter(old))
    shared = [name for name in old if name in new and then.sha256.get(name) == now.sha256.get(name)]
    if reference == next(iter(new)) or not shared:
        return None
    transform = np.linalg.solve(old[shared[0]].transform, new[shared[0]].transform)
    return Placement(old[reference].grid, transform)
