"""What a user asks of Snakemake, after `--` and in their profiles, as far as `run` must know."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

# With any of these, Snakemake runs no job, and its own output is what the user wants.
QUERY_SWITCHES = (
    *("--dry-run", "--dryrun", "-n", "--summary", "-S", "--detailed-summary", "-D", "--d3dag"),
    *("--list-rules", "--list", "-l", "--list-target-rules", "--lt", "--list-untracked", "--lu"),
    *("--list-input-changes", "--li", "--list-params-changes", "--lp", "--list-conda-envs"),
    *("--unlock", "--delete-all-output", "--delete-temp-output", "--cleanup-shadow"),
    *("--conda-create-envs-only", "--conda-cleanup-envs", "--cleanup-containers"),
    *("--print-compilation", "--help", "-h", "--version", "-v"),
)
QUERIES_WITH_VALUE = (
    *("--report", "--reporter", "--lint", "--dag", "--rulegraph", "--filegraph", "--archive"),
    *("--list-changes", "--lc", "--cleanup-metadata", "--cm", "--containerize", "--export-cwl"),
    "--generate-unit-tests",
)
LOCAL_EXECUTORS = ("local", "dryrun", "touch")


@dataclass(frozen=True)
class SnakemakeOptions:
    """The user's arguments for Snakemake, and what they amount to together with the profiles.

    Attributes:
        arguments: To be given after ours.
        profile_from_environment: $SNAKEMAKE_PROFILE, if no argument overrides it.
        is_query: No job runs, as with --dry-run or --report.
        is_touch: Results are only marked as current.
        executor: None if they choose none.
        may_use_resources: They name a profile or limit a resource, so jobs must state their needs.
        drops_metadata: Snakemake is to remember nothing of its jobs.
        sets_cores: They limit the cores or the jobs.
        sets_retries: They leave retrying to Snakemake.
    """

    arguments: list[str]
    profile_from_environment: str | None
    is_query: bool
    is_touch: bool
    executor: str | None
    may_use_resources: bool
    drops_metadata: bool
    sets_cores: bool
    sets_retries: bool

    @property
    def is_local(self) -> bool:
        return self.executor is None or self.executor in LOCAL_EXECUTORS


def read_options(arguments: Sequence[str], outdir: Path) -> SnakemakeOptions:
    """Parse the arguments as Snakemake will, which takes paths in them from the output folder."""
    parser = _parser()
    given, _ = parser.parse_known_args(arguments)
    from_environment = None if given.profile else os.environ.get("SNAKEMAKE_PROFILE")
    if from_environment and Path(from_environment).exists():
        from_environment = str(Path(from_environment).absolute())

    profiles = [*(given.profile or [from_environment]), given.workflow_profile]
    defaults = [flag for name in profiles if name for flag in _profile_flags(name, outdir)]
    merged, _ = parser.parse_known_args([*defaults, *arguments])
    return SnakemakeOptions(
        arguments=_for_our_command_line(arguments, outdir),
        profile_from_environment=from_environment,
        is_query=(merged.query or merged.executor == "dryrun") and not merged.report_after_run,
        is_touch=merged.touch or merged.executor == "touch",
        executor=merged.executor,
        may_use_resources=any(profiles) or merged.resources is not None,
        drops_metadata=merged.drop_metadata,
        sets_cores=merged.cores is not None,
        sets_retries=merged.retries is not None,
    )


def _for_our_command_line(arguments: Sequence[str], outdir: Path) -> list[str]:
    """With targets spelled as the rules spell them, and without `--profile none`.

    Snakemake refuses that beside our own profiles. All that it means is to ignore the variable.
    """
    kept: list[str] = []
    for argument in arguments:
        if argument == "none" and kept[-1:] == ["--profile"]:
            kept.pop()
        elif argument != "--profile=none":
            kept.append(argument.removeprefix(f"{outdir}/"))
    return kept


def _parser() -> argparse.ArgumentParser:
    """Like Snakemake's own, it understands abbreviations and clusters such as -np."""
    parser = argparse.ArgumentParser(prog="snakemake", add_help=False)
    parser.add_argument(*QUERY_SWITCHES, dest="query", action="store_true")
    parser.add_argument(*QUERIES_WITH_VALUE, dest="query", nargs="?", const=True)
    parser.add_argument("--report-after-run", action="store_true")
    parser.add_argument("--touch", "-t", action="store_true")
    parser.add_argument("--drop-metadata", action="store_true")
    parser.add_argument("--executor", "-e")
    parser.add_argument("--cores", "-c", "--jobs", "-j", nargs="?", const="all")
    parser.add_argument("--retries", "--restart-times", "-T")
    parser.add_argument("--resources", "--res", nargs="*")
    parser.add_argument("--profile", action="append")
    parser.add_argument("--workflow-profile")
    # The other letters that may stand in a cluster.
    parser.add_argument("-p", "-k", "-f", "-F", dest="other", action="store_true")
    parser.add_argument("-q", "-R", dest="other", nargs="*")
    return parser


def _profile_flags(name: str, outdir: Path) -> list[str]:
    """A profile's plain entries as flags. If it cannot be read, Snakemake will say why."""
    path = _find_profile(name, outdir)
    try:
        entries = yaml.safe_load(path.read_bytes()) if path else None
    except (OSError, yaml.YAMLError):
        entries = None
    if not isinstance(entries, dict):
        return []
    flags = []
    for key, value in entries.items():
        if value is True:
            flags.append(f"--{key}")
        elif isinstance(value, str | int) and value is not False:
            flags.append(f"--{key}={value}")
    return flags


def _find_profile(name: str, outdir: Path) -> Path | None:
    """A profile's file, in the places that Snakemake's manual lists."""
    users_config = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))  # noqa: PTH111
    for folder in (outdir, users_config / "snakemake", Path("/etc/xdg/snakemake")):
        path = Path(os.path.normpath(folder / name))
        if path.is_file():
            return path
        files = [*path.glob("profile*.yaml"), *path.glob("config*.yaml")]
        if files:
            return min(files)  # one with a version, as in config.v9+.yaml, sorts first
    return None
