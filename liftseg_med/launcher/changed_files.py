"""Making Snakemake see the changes in files that it has no way to see.

Scans and truth are no `input` of a rule. Snakemake notices a new one through `params`, but not with
`--rerun-triggers mtime`. Without a stage's flag, its record decides: see rules/flags.py.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from liftseg_med.output.fingerprints import identify_by_content, read_known_files, remember_files
from liftseg_med.rules.flags import flag_ending, outdated_stages
from liftseg_med.rules.run import Run


@contextmanager
def misleading_flags_removed(run: Run, drops_metadata: bool, restore: bool) -> Iterator[None]:
    """Remove the flags of the stages whose files have changed.

    Args:
        run: What is asked for.
        drops_metadata: Whether Snakemake is told to remember nothing. Then it sees no change at
            all, and the flags of all outdated stages go.
        restore: Put them back afterwards, since a dry run must leave the folder as it was.
    """
    ending = flag_ending(Path(), working_folder=run.outdir)
    flags = [
        stage.flag
        for stage in outdated_stages(run, ending)
        if (stage.concerns_files or drops_metadata) and stage.flag.exists()
    ]
    set_aside = {flag: flag.replace(flag.with_suffix(".aside")) for flag in flags}
    try:
        yield
    finally:
        for flag, aside in set_aside.items():
            if restore and aside.exists():
                aside.replace(flag)
            aside.unlink(missing_ok=True)


def accept_changed_files(run: Run) -> None:
    """For --touch: let each changed file pass for the one that the results were made from."""
    for patient in run.cohort.patients:
        folder = run.folder(patient)
        known = read_known_files(folder)
        accepted = {
            role: identify_by_content(patient.files[role], known[role].fingerprint)
            for role, file in run.files(patient).items()
            if role in known and file.signature and file.fingerprint != known[role].fingerprint
        }
        remember_files(folder, accepted)


def remember_moved_files(run: Run) -> None:
    """Note where unchanged files lie now, or every later run would read them to find that out."""
    for patient in run.cohort.patients:
        folder = run.folder(patient)
        if folder.path.exists():
            unchanged = {role: file for role, file in run.files(patient).items() if file.sha256}
            remember_files(folder, unchanged)
