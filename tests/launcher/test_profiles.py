"""Our reading of Snakemake's options and profiles, held against its own parser."""

import pytest
from snakemake.cli import get_argument_parser, parse_args

from liftseg_med.installation import snakefile
from liftseg_med.launcher.snakemake_options import read_options

SLURM, LOCAL = "executor: slurm", "executor: local"
FILES = {
    "out/plain/config.yaml": SLURM,
    "out/local/config.yaml": LOCAL,
    "out/new/profile.yaml": SLURM,
    "out/both/profile.yaml": SLURM,
    "out/both/config.yaml": LOCAL,
    "out/file.yml": SLURM,
    "out/versions/config.yaml": LOCAL,
    "out/versions/config.v8+.yaml": LOCAL,
    "out/versions/profile.v9+.yaml": SLURM,
    "out/versions/config.v10+.yaml": LOCAL,
    "out/backup/config.old.yaml": LOCAL,
    "out/backup/config.yaml": SLURM,
    "out/template/config.yaml": "__use_yte__: true\n?if 1 < 2:\n  executor: ?'slu' + 'rm'",
    "out/variable/config.yaml": "executor: $EXECUTOR",
    "out/words/config.yaml": "{dry-run: 'yes', touch: 0, drop-metadata: 1, retries: 0, jobs: null}",
    "out/wet/config.yaml": "dry-run: false",
    "out/spelling/config.yaml": "{--executor: slurm, restart-times: 1, cor: 2}",
    "out/list/config.yaml": "{cleanup-metadata: [a, b], resources: {mem_mb: 1}}",
    "out/profiles/flow/config.yaml": SLURM,
    "user/snakemake/mine/config.yaml": SLURM,
    "user/snakemake/local/config.yaml": SLURM,
    "site/snakemake/mine/config.yaml": LOCAL,
    "site/snakemake/ours/config.yaml": SLURM,
}


@pytest.fixture
def outdir(tmp_path, monkeypatch):
    root = tmp_path / "[odd]"
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "user"))
    monkeypatch.setenv("XDG_CONFIG_DIRS", f"{tmp_path / 'site'}:{tmp_path / 'other'}")
    for name in ("user", "site"):
        (root / name).rename(tmp_path / name)
    monkeypatch.setenv("EXECUTOR", "slurm")
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    return root / "out"


def assert_agreement(arguments, outdir, monkeypatch):
    ours = read_options(arguments, outdir)
    monkeypatch.chdir(outdir)
    _, its = parse_args(["-s", str(snakefile()), "--workflow-profile", "none", *arguments])
    assert ours.executor == its.executor
    assert ours.is_query == bool(its.dryrun or its.cleanup_metadata)
    assert (ours.is_touch, ours.drops_metadata) == (its.touch, its.drop_metadata)
    assert ours.sets_cores == bool(its.cores or its.jobs)


@pytest.mark.parametrize(
    "arguments",
    [
        *(f"--profile {name}" for name in ("plain", "new", "both", "file.yml", "versions")),
        *(f"--profile {name}" for name in ("backup", "template", "variable", "words", "spelling")),
        *(f"--profile {name}" for name in ("list", "mine", "ours", "local", "../out/plain/")),
        "--profile plain --profile local",
        "--profile local --prof=plain",
        "--profile words --profile wet",
        "--profile plain -e local",
        "--profile plain -elocal",
        "--profile plain --exec local",
        "--workflow-profile flow --profile local",
        "--workflow-prof plain",
        "--workflow-profile slurm",
        "--workflow-profile mine",
    ],
)
def test_profiles_are_read_as_snakemake_reads_them(arguments, outdir, monkeypatch):
    assert_agreement(arguments.split(), outdir, monkeypatch)


@pytest.mark.parametrize("arguments", ["", "--profile local", "--profile none"])
def test_the_variable_counts_unless_a_profile_is_given(arguments, outdir, monkeypatch):
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "ours")
    assert_agreement(arguments.split(), outdir, monkeypatch)


def test_each_of_snakemakes_switches_is_told_from_ours_even_in_a_cluster(tmp_path):
    for action in get_argument_parser()._actions:
        for flag in action.option_strings if action.nargs == 0 else ():
            options = read_options([flag], tmp_path)
            assert (options.is_touch, options.executor) == (action.dest == "touch", None), flag
            if len(flag) == 2:
                assert read_options([f"{flag}n"], tmp_path).is_query, flag


@pytest.mark.parametrize(
    "arguments",
    ["-n", "-np", "-nq", "--tou -n", "-e dryrun", "--report=a.zip", "--dag", "--unlock"],
)
def test_every_spelling_of_a_query_is_known_as_one(arguments, tmp_path):
    assert read_options(arguments.split(), tmp_path).is_query


def test_other_options_are_no_queries(tmp_path):
    for arguments in ("-R lift -k", "--rerun-triggers mtime", "--default-resources a=1", "-F"):
        options = read_options(arguments.split(), tmp_path)
        assert not (options.is_query or options.is_touch or options.sets_cores)


def test_no_retries_is_a_choice_too(outdir):
    assert read_options(["--profile", "words"], outdir).sets_retries


def test_snakemake_is_given_targets_from_the_output_folder_and_no_profile_none(tmp_path):
    options = read_options(["--prof", "none", f"{tmp_path}/metrics.tsv"], tmp_path)
    assert options.arguments == ["metrics.tsv"]
