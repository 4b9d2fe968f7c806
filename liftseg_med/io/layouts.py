"""Dataset folders, recognized as they are downloaded."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from liftseg_med.errors import UsageError
from liftseg_med.io.files import read_user_text
from liftseg_med.io.patients import Cohort, Patient, Source, check_ids
from liftseg_med.io.sheets import role_of

IMAGE_ENDING = re.compile(r"\.(nii(\.gz)?|hdr(\.gz)?|mha|mhd|nrrd|nhdr)$", re.IGNORECASE)
OUTPUT_MARKER = "run.json"  # an output folder inside the dataset holds no inputs


class Find(NamedTuple):
    patient: str
    role: str
    source: Source


Matcher = Callable[[Path, str], tuple[str, str] | None]  # (file, its stem) to (patient, role)


def read_folder(root: Path, channels: Sequence[str]) -> Cohort:
    roles = [*channels, "truth", "mask"]
    if (root / "dataset.json").is_file() and (root / "imagesTr").is_dir():
        return _cohort(root, "Decathlon", "decathlon", list(_decathlon(root, roles)), channels)

    found = defaultdict[str, list[Find]](list)
    for path in _images(root):
        stem = IMAGE_ENDING.sub("", path.name)
        for kind, (match, _) in LAYOUTS.items():
            if (hit := match(path, stem)) and hit[1] in roles:
                found[kind].append(Find(*hit, Source(path)))
                break
    kinds = [kind for kind, finds in found.items() if any(f.role == channels[0] for f in finds)]
    if not kinds:
        raise UsageError(
            f"{root} holds no {channels[0]} scan named as in {', '.join(LAYOUTS)} or Decathlon. "
            "Check the preset, or list the files in a sample sheet."
        )
    if len(kinds) > 1:
        raise UsageError(
            f"{root} mixes the layouts {' and '.join(kinds)}, whose labels may differ. "
            "Run each on its own, or list the files in a sample sheet."
        )
    return _cohort(root, kinds[0], LAYOUTS[kinds[0]][1], found[kinds[0]], channels)


def _cohort(
    root: Path, kind: str, scheme: str | None, finds: list[Find], channels: Sequence[str]
) -> Cohort:
    candidates = defaultdict[str, dict[str, list[Source]]](lambda: defaultdict(list))
    for find in finds:
        candidates[find.patient][find.role].append(find.source)
    patients = []
    for name, roles in sorted(candidates.items()):
        problems = [
            f"{role}: {len(sources)} files fit: {' and '.join(map(str, sources))}. Keep one, or "
            "name it in a sample sheet."
            for role, sources in roles.items()
            if len(sources) > 1
        ]
        files = {role: sources[0] for role, sources in roles.items() if len(sources) == 1}
        patients.append(Patient(name, files, problems))
    if not patients:
        raise UsageError(f"{root} holds no {channels[0]} scan. Check the folder and the preset.")
    check_ids([(patient.id, f"patient {patient.id}") for patient in patients], root)
    return Cohort(kind, patients, scheme)


def _images(root: Path) -> Iterator[Path]:
    visited = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        real = Path(folder).resolve()
        if real in visited or (OUTPUT_MARKER in names and "patients" in folders):
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(
            f for f in folders if f[0] != "." and f not in ("sourcedata", "__MACOSX")
        )
        yield from (
            Path(folder, n) for n in sorted(names) if IMAGE_ENDING.search(n) and n[0] != "."
        )


def _by_suffix(patient: str, **roles: str) -> Matcher:
    """For names of the form <patient><suffix>; each keyword gives a role's suffix."""
    patterns = {role: re.compile(f"({patient}){end}", re.IGNORECASE) for role, end in roles.items()}

    def match(path: Path, stem: str) -> tuple[str, str] | None:
        hits = ((pattern.fullmatch(stem), role) for role, pattern in patterns.items())
        return next(((hit[1], role) for hit, role in hits if hit), None)

    return match


def _brats2015(path: Path, stem: str) -> tuple[str, str] | None:
    hit = re.fullmatch(r"VSD\.Brain.*\.(?:MR_(T1c|T2|Flair)|OT)\.\d+", stem, re.IGNORECASE)
    folder = path.parent.parent if path.parent.name.upper().startswith("VSD.") else path.parent
    return (folder.name, (hit[1] or "truth").lower()) if hit else None


def _bids(path: Path, stem: str) -> tuple[str, str] | None:
    if not (hit := re.fullmatch(r"(sub-[^_]+(?:_ses-[^_]+)?)(_.*)?_([^_]+)", stem)):
        return None
    patient, entities, suffix = hit[1], (hit[2] or "").lower(), hit[3].lower()
    role = {"t2w": "t2", "flair": "flair", "dwi": "dwi", "adc": "adc", "trace": "dwi"}.get(suffix)
    if suffix == "dwi" and re.search("-adc(_|$)", entities):
        role = "adc"
    elif suffix == "t1w" and "_ce-" in entities:
        role = "t1c"
    elif suffix == "mask" and "-brain" in entities:
        role = "mask"
    elif suffix in ("msk", "lesion-msk") or (suffix in ("mask", "roi") and "lesion" in entities):
        role = "truth"
    return (patient, role) if role else None


# Each layout's matcher and label scheme. A file belongs to the first layout that matches it.
LAYOUTS: dict[str, tuple[Matcher, str | None]] = {
    "BIDS": (_bids, None),
    "BraTS 2015": (_brats2015, "brats2015"),
    "UPENN-GBM": (
        _by_suffix(r"UPENN-GBM-\d+_\d+", t1c="_T1GD", t2="_T2", flair="_FLAIR", truth="_segm"),
        "brats2021",
    ),
    "BraTS 2023": (
        _by_suffix(".+", t1c="-t1c", t2="-t2w", flair="-t2f", truth="-seg"),
        "brats2023",
    ),
    "BraTS 2017 to 2021": (
        _by_suffix(".+", t1c="_t1ce", t2="_t2", flair="_flair", truth="_segm?"),
        "brats2021",
    ),
}


def _decathlon(root: Path, roles: list[str]) -> Iterator[Find]:
    """One 4D file a patient, or one file a channel ending in _0000, _0001 and so on."""
    description = root / "dataset.json"
    try:
        content = json.loads(read_user_text(description))
        named = content.get("modality") or content["channel_names"]
        order = {int(index): role_of(name, roles) for index, name in named.items()}
    except (ValueError, KeyError, AttributeError, TypeError):
        raise UsageError(f"{description} has no readable 'modality'. Download it again.") from None
    if missing := [role for role in roles[:-2] if role not in order.values()]:
        raise UsageError(f"{description} lists no {' or '.join(missing)}. Check the preset.")

    for path in (*_images(root / "imagesTr"), *_images(root / "imagesTs")):
        stem = IMAGE_ENDING.sub("", path.name)
        if not (split := re.fullmatch(r"(.+)_(000\d)", stem)) or _is_series(path):
            yield from (Find(stem, role, Source(path, i)) for i, role in order.items() if role)
        elif role := order.get(int(split[2])):
            yield Find(split[1], role, Source(path))
    for path in _images(root / "labelsTr"):
        yield Find(IMAGE_ENDING.sub("", path.name), "truth", Source(path))


def _is_series(path: Path) -> bool:
    """Whether a name such as case_0001 is a whole patient: its truth has the very same name."""
    return (path.parent.parent / "labelsTr" / path.name).exists()
