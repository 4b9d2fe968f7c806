"""`liftseg-med sort`: from a hospital's export to a sample sheet."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.installation import dcm2niix_program
from liftseg_med.io.cohorts.aliases import role_of
from liftseg_med.sorting import listing
from liftseg_med.sorting.cells import Cells
from liftseg_med.sorting.contact_sheet import Panel, panel_of, write_contact_sheet
from liftseg_med.sorting.listing import Line
from liftseg_med.sorting.proposal import Proposal, propose
from liftseg_med.sorting.sheet import Sheet, Update, update
from liftseg_med.sorting.weighting import KINDS

MOST_LINES = 20  # of each kind, in the terminal


def sort_export(
    folder: Path, path: Path, channels: Sequence[str] | None, preset: str | None, cores: int
) -> None:
    """Write or update the sheet at `path`, its table of series and its contact sheet."""
    kinds = {channel: role_of(channel, KINDS) or "" for channel in channels or KINDS}
    root, table = folder.resolve(), listing.listing_of(path)
    _check(folder, path, table, kinds)
    earlier = listing.read_listing(table) if table.exists() else []
    channel_of = {kind: channel for channel, kind in kinds.items() if kind}
    proposal = propose(root, list(channel_of), listing.measured_in(earlier), cores)
    if not proposal.studies:
        raise UsageError(_nothing_found(folder, proposal))

    # Read only now: the user may have gone on editing it.
    sheet = Sheet.read(path) if path.exists() else Sheet(["patient", "person", "date", *kinds])
    studies = proposal.studies
    taken = [sheet.get(row, role) for row in sheet.rows for role in ("patient", "person")]
    ids = listing.make_up_ids(studies.values(), earlier, taken)
    locations = (series.location for study in studies.values() for series in study.series)
    cells = Cells(root, path.parent.resolve(), locations)
    now = {
        key: listing.lines_of(studies[key], ids.get(key, ("", "")), channel_of, cells)
        for key in sorted(studies, key=lambda key: _in_order(ids.get(key, ("", ""))[0]))
    }

    before = listing.by_study(earlier)
    done = update(sheet, list(kinds), now, before if path.exists() else {})
    sheet.write(path)
    listing.write_listing(table, [line for lines in (before | now).values() for line in lines])
    panels = [panel_of(studies[key], now[key], sheet, done.rows.get(key), kinds) for key in now]
    page = table.with_suffix(".html")
    write_contact_sheet(page, path, panels, proposal.unreadable)

    _print_findings(proposal, panels, done)
    print(f"Confirm the choices in {page}. {table} says why.")
    print(f"These two and {path} identify patients: keep them with the export.")
    command = ["liftseg-med", "run", str(path), "-o", "results", "--preset", preset or "P"]
    print(f"Then: {shlex.join(command)}")


def _check(folder: Path, path: Path, table: Path, kinds: dict[str, str]) -> None:
    if not folder.exists():
        raise UsageError(f"{folder} does not exist. Give the export's folder or zip.")
    if path.suffix.lower() not in (".csv", ".tsv") or path.is_dir():
        raise UsageError(f"{path} cannot be the sheet. End its name in .csv or .tsv.")
    if path.exists() and not table.exists():
        raise UsageError(
            f"{path} exists, and without {table.name} beside it, your edits cannot be told from "
            "what was proposed. Put that back, or give the sheet another name."
        )
    if not any(kinds.values()):
        raise UsageError(
            f"`sort` can find {', '.join(KINDS)}, and the preset's channels are "
            f"{', '.join(kinds)}. Leave out --preset to get a column for each that it can find."
        )
    dcm2niix_program()


def _in_order(patient: str) -> tuple[bool, int, str]:
    return not patient, len(patient), patient


def _nothing_found(folder: Path, proposal: Proposal) -> str:
    first = [f" {file} {why}." for file, why in proposal.unreadable[:1]]
    return (
        f"{folder} holds no DICOM image, and no NIfTI file with a sidecar of dcm2niix."
        f"{''.join(first)} Check the path. A BraTS, BIDS or nnU-Net folder needs no sorting."
    )


def _print_findings(proposal: Proposal, panels: Sequence[Panel], done: Update) -> None:
    doubts = [
        f"{panel.patient}: {tile.title} is {tile.state}: {tile.remark}"
        for panel in panels
        for tile in panel.cells
        if tile.needs_a_look
    ]
    unreadable = [f"Skipped: {file} {why}" for file, why in proposal.unreadable]
    for lines in (unreadable, done.changed, doubts, _split_persons([one.first for one in panels])):
        for line in lines[:MOST_LINES]:
            print("".join(letter if letter.isprintable() else "?" for letter in line) + ".")
        if len(lines) > MOST_LINES:
            print(f"... and {len(lines) - MOST_LINES} more.")

    rows = [panel for panel in panels if panel.patient]
    series = sum(len(study.series) for study in proposal.studies.values())
    print(
        f"Files: {proposal.files:,}. Series: {series:,}. Studies: {len(panels):,}. "
        f"Rows: {len(rows):,}, of which new: {done.added:,}, and with a cell that is empty or "
        f"unsure: {sum(panel.needs_a_look for panel in rows):,}."
    )


def _split_persons(studies: Sequence[Line]) -> list[str]:
    persons = defaultdict(set)
    for study in studies:
        if study.patient_id and study.person and study.person_key != study.study_key:
            persons[study.patient_id].add(study.person)
    return [
        f"{' and '.join(sorted(alike)[:5])} have one id at the hospital, but differ in name or "
        "date of birth. If they are one person, say so in the sheet"
        for alike in persons.values()
        if len(alike) > 1
    ]
