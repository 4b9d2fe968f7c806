"""How the sheet names a series: by its number where that is enough, and in words that name nobody.

A path in a sheet ends up in the results. So a folder that is called after its patient is passed
over for the one above it, in which the series' UID finds it. Results hold only a digest of that.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from liftseg_med.sorting.series import Identity, Location

_UID = re.compile(r"\d+(\.\d+){3}")


class Cells:
    """For the series of one export."""

    def __init__(self, root: Path, sheet_folder: Path, locations: Iterable[Location]) -> None:
        self._root, self._sheet_folder = root, sheet_folder
        self._counts: Counter[tuple[Path, str]] = Counter()
        for location in locations:
            places = {place for holder in location.holders for place in self._up_from(holder)}
            self._counts.update(product(places, {location.number, location.uid}))

    def cell(self, location: Location, identity: Identity, volume: int | None) -> str:
        """Empty if it shares both its number and its UID with another in its folder."""
        ending = "" if volume is None else f":{volume}"
        if not location.is_dicom:
            return self._as_written(location.path) + ending
        places = self._up_from(location.path)
        neutral = [path for path in places if not _tells_of(path.relative_to(self._root), identity)]
        for place in (neutral[0], places[0]):
            for name in (location.number, location.uid):
                if re.fullmatch(r"\d[\d.]*", name) and self._counts[place, name] == 1:
                    return f"{self._as_written(place)}#{name}{ending}"
        return ""

    def _up_from(self, path: Path) -> list[Path]:
        """To the export's root, which may be one file."""
        return [one for one in (path, *path.parents) if one.is_relative_to(self._root)] or [
            self._root
        ]

    def _as_written(self, path: Path) -> str:
        """Relative where the sheet and the export can move together."""
        if path.is_relative_to(self._sheet_folder):
            relative = path.relative_to(self._sheet_folder).as_posix()
            return relative if relative[0].isalnum() else f"./{relative}"  # never a formula
        return str(path)


def _tells_of(path: Path, identity: Identity) -> bool:
    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    year, month, day = identity.date.split("-") if identity.date else ("", "", "")
    birth = identity.birth_date
    whole = [identity.patient_id, identity.accession, birth, birth[6:] + birth[4:6] + birth[:4]]
    whole += [year + month + day, day + month + year, month + day + year]
    names = [*map(plain, re.split(r"[\W_]", identity.name))]
    words = {*re.split(r"[\W_]", str(path).casefold())} - {""}
    return (
        any(len(text) > 2 and text in plain(str(path)) for text in [*map(plain, whole), *names])
        or any(len(name) == 2 and name in words for name in names)
        or bool(_UID.search(str(path)))
    )
