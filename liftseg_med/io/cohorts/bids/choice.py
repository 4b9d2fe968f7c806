"""Choosing one of a patient's BIDS files for a role, and wording the choice that is left."""

import shlex
from collections.abc import Callable, Mapping, Sequence

import yaml

from liftseg_med.io.cohorts.bids.roles import BidsFile, comparable

Entities = Mapping[str, str | None]  # None for one that must be absent

# The entities in which a mask or an ADC map agrees with the scan that it belongs to.
SHARED_ENTITIES = ("space", "acq", "run", "dir", "res")


def prefer(files: Sequence[BidsFile], is_better: Callable[[BidsFile], bool]) -> list[BidsFile]:
    """The better ones, if there are any."""
    return [file for file in files if is_better(file)] or list(files)


def matches(file: BidsFile, entities: Entities) -> bool:
    return all(file.get(key) == comparable(value) for key, value in entities.items())


def contradicts(file: BidsFile, entities: Entities) -> bool:
    """Whether it has another value of one. A patient's only run needs no entity `run`."""
    return any(file.get(key) not in (None, comparable(value)) for key, value in entities.items())


def belonging_to(files: Sequence[BidsFile], scans: Sequence[BidsFile]) -> list[BidsFile]:
    """Those whose entities agree with the scans that are chosen already."""
    fitting = list(files)
    for key in SHARED_ENTITIES:
        values = {scan.get(key) for scan in scans}
        if key == "space":  # some datasets name a scan's own space after it
            values |= {"orig", "native", "individual", "scanner"}
            values |= {scan.diffusion_map or scan.get("suffix") for scan in scans}
        fitting = [file for file in fitting if file.get(key) in {None, *values}] or fitting
    return fitting


def describe_choice(role: str, files: Sequence[BidsFile]) -> str:
    """The files, and for each the option that picks it."""
    listed = f"{role}: {len(files)} files fit: {' and '.join(str(file.path) for file in files)}."
    keys = list(dict.fromkeys(key for file in files for key in file.facts))
    telling = [key for key in keys if len({file.get(key) for file in files}) > 1]
    enough = [key for key in telling if len({file.get(key) for file in files}) == len(files)]
    if not telling:
        return f"{listed} Keep one, or name it in a sample sheet"
    options = [option_for(role, file, enough[:1] or telling) for file in files]
    return f"{listed} Choose with {' or '.join(options)}"


def option_for(role: str, file: BidsFile, keys: Sequence[str]) -> str:
    """The --set options that pick a file by these entities, ready for a shell."""
    assignments = [f"pick.{role}.{key}={_as_yaml(file.facts.get(key))}" for key in keys]
    return " ".join(f"--set {shlex.quote(assignment)}" for assignment in assignments)


def _as_yaml(value: str | None) -> str:
    """YAML would read 010 as eight, and `off` as false."""
    if value is not None and value.isdigit():
        return str(int(value))
    return yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]
