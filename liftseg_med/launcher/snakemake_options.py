"""What a user asks of Snakemake, after `--` and in their profiles, as far as `run` must know.

Snakemake has no documented way to ask. So we find, render and merge profiles with the libraries
that it uses, and a test compares the outcome with its own.
"""

import argparse
import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import configargparse
import platformdirs
import yte

from liftseg_med.installation import snakefile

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
PROFILE_FILE = re.compile(r"(?:profile|config)(?:\.v(?P<least_version>\d+)\+)?\.yaml")


@dataclass(frozen=True)
class SnakemakeOptions:
    """The user's arguments for Snakemake, and what they amount to together with the profiles.

    Attributes:
        arguments: To be given after ours, with targets spelled as the rules spell them.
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
    parser = argparse.ArgumentParser(prog="snakemake", add_help=False)
    parser.add_argument("--profile", action="append", default=[])
    given, without_profiles = parser.parse_known_args(arguments)
    from_environment = None if given.profile else os.environ.get("SNAKEMAKE_PROFILE") or None
    if from_environment and Path(from_environment).exists():
        from_environment = str(Path(from_environment).absolute())
    if given.profile == ["none"]:  # which Snakemake would refuse beside our own profiles
        arguments = without_profiles

    names = [name for name in given.profile or [from_environment] if name not in (None, "none")]
    user, site = platformdirs.user_config_path, platformdirs.site_config_path
    files = [_find_profile(name, [outdir, user("snakemake"), site("snakemake")]) for name in names]
    if (name := _parse(arguments).workflow_profile) != "none":
        folders = [outdir, outdir / "profiles", snakefile().parent / "profiles"]
        files.append(_find_profile(name, folders))

    merged = _parse(arguments, [file for file in files if file])
    is_query = merged.query or merged.query_values is not None
    return SnakemakeOptions(
        arguments=[argument.removeprefix(f"{outdir}/") for argument in arguments],
        profile_from_environment=from_environment,
        is_query=(is_query or merged.executor == "dryrun") and not merged.report_after_run,
        is_touch=merged.touch or merged.executor == "touch",
        executor=merged.executor,
        may_use_resources=any(files) or merged.resources is not None,
        drops_metadata=merged.drop_metadata,
        sets_cores=merged.cores is not None,
        sets_retries=merged.retries is not None,
    )


def _find_profile(name: str, folders: list[Path]) -> Path | None:
    """The first file of this name. In a folder, it is that of the latest version that fits."""
    installed = int(metadata.version("snakemake").partition(".")[0])
    for folder in folders:
        path = (folder / name).resolve()
        if path.is_file():
            return path
        matches = filter(None, (PROFILE_FILE.fullmatch(file.name) for file in path.glob("*")))
        versions = {match[0]: int(match["least_version"] or 0) for match in matches}
        if fitting := [file for file in versions if versions[file] <= installed]:
            return path / max(fitting, key=versions.__getitem__)
    return None


class _ProfileReader(configargparse.YAMLConfigFileParser):
    def parse(self, stream: IO[str]) -> dict[str, Any]:
        try:
            entries = yte.process_yaml(stream, require_use_yte=True).items()
        except Exception:  # a template may raise anything. Snakemake will say what
            return {}
        return {
            key: value if isinstance(value, list) else os.path.expandvars(str(value))
            for key, value in entries
            if value is not None
        }


def _parse(arguments: Sequence[str], profiles: Sequence[Path] = ()) -> argparse.Namespace:
    """Like Snakemake, it understands abbreviations and clusters such as -np."""
    parser = configargparse.ArgumentParser(
        prog="snakemake",
        add_help=False,
        default_config_files=[glob.escape(str(path)) for path in profiles],
        config_file_parser_class=_ProfileReader,
    )
    parser.add_argument(*QUERY_SWITCHES, dest="query", action="store_true")
    parser.add_argument(*QUERIES_WITH_VALUE, dest="query_values", nargs="*")
    parser.add_argument("--report-after-run", action="store_true")
    parser.add_argument("--touch", "-t", action="store_true")
    parser.add_argument("--drop-metadata", action="store_true")
    parser.add_argument("--executor", "-e")
    parser.add_argument("--cores", "-c", "--jobs", "-j", nargs="?", const="all")
    parser.add_argument("--retries", "--restart-times", "-T")
    parser.add_argument("--resources", "--res", nargs="*")
    parser.add_argument("--workflow-profile", default="none")
    # The other letters that may stand in a cluster.
    parser.add_argument("-a", "-p", "-k", "-f", "-F", dest="other", action="store_true")
    parser.add_argument("-q", "-R", dest="other", nargs="*")
    return parser.parse_known_args(list(arguments))[0]
