"""Which patients of a fit are one person, and must be held out together."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from scipy.cluster.hierarchy import DisjointSet

from liftseg_med.io.cohorts.naming_conventions import subject_of
from liftseg_med.lifting.familiarity import is_same_head
from liftseg_med.records.fit_records import ExamplesRecord


def join_persons(
    records: Mapping[str, ExamplesRecord], persons: Mapping[str, str]
) -> tuple[list[list[str]], list[str]]:
    """The ids of each person, in the records' order, and a warning of each that nobody stated.

    `persons` has the sheet's column of that name, by id.
    """
    joined = DisjointSet(records)
    for one, other in combinations(records, 2):
        is_stated = one in persons and persons[one] == persons.get(other)
        if is_stated or subject_of(one) == subject_of(other):
            joined.merge(one, other)
    stated = {id_: joined[id_] for id_ in records}
    for one, other in _same_heads(records):
        joined.merge(one, other)

    by_root: dict[str, list[str]] = {}
    for id_ in records:
        by_root.setdefault(joined[id_], []).append(id_)
    warnings = [
        f"{' and '.join(ids)} seem to be one person, and were held out together. To confirm it, "
        "give them one `person` in the sheet"
        for ids in by_root.values()
        if len({stated[id_] for id_ in ids}) > 1
    ]
    return list(by_root.values()), warnings


def _same_heads(records: Mapping[str, ExamplesRecord]) -> Iterator[tuple[str, str]]:
    for (one, first), (other, second) in combinations(records.items(), 2):
        if is_same_head(first.traits, first.poses, second.traits):
            yield one, other
