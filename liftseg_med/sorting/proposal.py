"""Going through an export: first each file's header, and then one study after another."""

import multiprocessing
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from liftseg_med.console import progress_bar
from liftseg_med.io.dicom.members import Member, Opener, files_at
from liftseg_med.sorting import from_dicom, from_nifti
from liftseg_med.sorting.verdict import SortedStudy, sort_study

BATCH_FILES = 500

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass
class Proposal:
    """What an export holds.

    Attributes:
        studies: By their keys. One that is there as DICOM and as NIfTI counts as DICOM.
        unreadable: Each such file, and what is wrong with it.
    """

    studies: dict[str, SortedStudy] = field(default_factory=dict)
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    files: int = 0


def propose(
    root: Path, kinds: Sequence[str], measured: Mapping[str, float], cores: int
) -> Proposal:
    """Sort all studies in a folder or a zip. `kinds` and `measured` are as for `sort_study`."""
    proposal = Proposal()
    with _workers(cores) as map_in_order:
        members, niftis = _list_files(root, proposal)
        studies: list[Any] = [*_read_headers(members, map_in_order, proposal), *niftis]
        del members
        with progress_bar(len(studies), unit="studies ") as show:
            for done, study in enumerate(map_in_order(partial(_sort, kinds, measured), studies), 1):
                proposal.studies.setdefault(study.identity.study_key, study)
                show(done, 0)
    return proposal


@contextmanager
def _workers(cores: int) -> Iterator[Map]:
    with ExitStack() as resources:
        resources.callback(_opener.cache_clear)
        resources.enter_context(_opener())
        if cores == 1:
            yield map
            return
        # Not forked: they would share their place in an open zip.
        pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"))
        resources.callback(pool.shutdown, cancel_futures=True)
        yield pool.map


@cache
def _opener() -> Opener:
    """One for each process, so that a zip of many studies is listed once."""
    return Opener()


def _list_files(
    root: Path, proposal: Proposal
) -> tuple[list[tuple[str, str]], list[list[from_nifti.Described]]]:
    """The members that may be DICOM, as text to save memory, and the NIfTI files by study."""
    members, niftis = [], []
    for file in files_at(root):
        try:
            if from_nifti.is_nifti(file):
                niftis.append(from_nifti.describe(file))
            else:
                members += [(str(path), entry) for path, entry in _opener().members_of(file)]
        except ValueError as error:
            proposal.unreadable.append((str(file), str(error)))
    proposal.files = len(members) + len(niftis) + len(proposal.unreadable)
    return members, from_nifti.group_by_study(niftis)


def _read_headers(
    members: list[tuple[str, str]], map_in_order: Map, proposal: Proposal
) -> list[list[bytes]]:
    batches = [members[at : at + BATCH_FILES] for at in range(0, len(members), BATCH_FILES)]
    by_study, done, failed = defaultdict(list), 0, 0
    with progress_bar(len(members), unit="files ") as show:
        for names, batch in zip(batches, map_in_order(_read_batch, batches), strict=True):
            for study, packed in batch.headers.items():
                by_study[study].append(packed)
            proposal.unreadable += [(str(member), why) for member, why in batch.unreadable]
            done, failed = done + len(names), failed + len(batch.unreadable)
            show(done - failed, failed)
    return list(by_study.values())


def _read_batch(names: list[tuple[str, str]]) -> from_dicom.Batch:
    return from_dicom.read_batch([Member(Path(path), entry) for path, entry in names], _opener())


def _sort(kinds: Sequence[str], measured: Mapping[str, float], found: list[Any]) -> SortedStudy:
    if isinstance(found[0], bytes):
        return sort_study(from_dicom.study_of(found, _opener()), kinds, measured)
    return sort_study(from_nifti.study_of(found), kinds, measured)
