"""The command line. Each command imports what it needs, so that --help answers at once."""

import sys
from enum import StrEnum
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from liftseg_med import __version__
from liftseg_med.errors import InputError
from liftseg_med.installation import explain_missing_library
from liftseg_med.process import limit_threads

app = typer.Typer(
    help="Segment brain lesions in multichannel MRI, on a CPU. For research only.",
    epilog="Exit status: 0 all done, 1 a patient failed, 2 unusable arguments, settings or cohort.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

PRESET_HELP = "brats, brats-fitted, abscess, stroke, textures, colors, a model or a YAML file."
COHORT_HELP = "A dataset folder or a sample sheet."
Preset = Annotated[str | None, Option("--preset", "-p", metavar="P", help=PRESET_HELP)]
Config = Annotated[Path | None, Option(metavar="FILE", help="YAML settings over the preset's.")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting.")]
Cores = Annotated[int | None, Option(min=1, metavar="N", help="Cores to use; all by default.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show Snakemake's own output.")]
Slurm = Annotated[bool, Option("--slurm", help="Submit the patients' jobs to Slurm.")]
Account = Annotated[str | None, Option(metavar="A", help="Your Slurm account.")]
Partition = Annotated[str | None, Option(metavar="P", help="The Slurm partition.")]
Out = Annotated[Path, Argument(metavar="OUT", help="The output folder of a run.")]


class Layout(StrEnum):
    bids = "bids"
    brats = "brats"
    nnunet = "nnunet"
    dicom_seg = "dicom-seg"


class Include(StrEnum):
    all = "all"
    unrejected = "unrejected"
    accepted = "accepted"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"liftseg-med {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    limit_threads()


@app.command()
def demo(
    out: Annotated[Path, Argument(metavar="OUT", help="Where to put scans and results.")],
    cores: Cores = None,
    verbose: Verbose = False,
) -> None:
    """Make small phantom cohorts, run them, and fit a model to one."""
    from liftseg_med.commands.demo import run_demo
    from liftseg_med.launcher.launch import Execution

    raise typer.Exit(run_demo(out, Execution(cores=cores, verbose=verbose)))


@app.command()
def sort(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="DICOM, also in zips, or dcm2niix's NIfTI and JSON.")
    ],
    sheet: Annotated[Path, Option("--out", "-o", metavar="SHEET", help="Such as samples.csv.")],
    preset: Preset = None,
    config: Config = None,
    assignments: Set = None,
    cores: Annotated[int, Option(min=1, metavar="N", help="Processes, of up to 500 MB each.")] = 1,
) -> None:
    """Propose a sample sheet for a hospital's export.

    It has a column for each channel of the preset, or without one for T1, T1c, T2, FLAIR, DWI and
    ADC. Nothing is moved or copied. Run again, it keeps the ids and your edits.
    """
    from liftseg_med.commands.sort import sort_export
    from liftseg_med.settings.layers import load_settings

    is_set = preset or config or assignments
    channels = load_settings(preset, config, assignments or []).channels if is_set else None
    sort_export(folder, sheet, channels, preset, cores)


@app.command()
def check(
    cohort: Annotated[Path, Argument(metavar="COHORT", help=COHORT_HELP)],
    preset: Preset = None,
    config: Config = None,
    assignments: Set = None,
    for_fit: Annotated[
        bool, Option("--fit", help="Check for a fit, and so read the scans and outlines too.")
    ] = False,
    channels: Annotated[
        str | None, Option(metavar="LIST", help="As for fit; implies --fit.")
    ] = None,
    classes: Annotated[str | None, Option(metavar="LIST", help="Likewise.")] = None,
) -> None:
    """List every problem with the inputs; write nothing."""
    from liftseg_med.commands.check import check_cohort
    from liftseg_med.commands.fit import fit_settings
    from liftseg_med.settings.layers import layers_of, load_settings

    if for_fit or channels or classes:
        layers = layers_of(config, assignments or [])
        settings = fit_settings(None, preset, channels, classes, layers, cohort)
    else:
        settings = load_settings(preset, config, assignments or [])
    raise typer.Exit(check_cohort(cohort, settings))


@app.command()
def run(
    context: typer.Context,
    cohort: Annotated[Path, Argument(metavar="COHORT", help=COHORT_HELP)],
    out: Annotated[Path, Option("--out", "-o", metavar="OUT", help="The output folder.")],
    preset: Preset = None,
    config: Config = None,
    assignments: Set = None,
    cores: Cores = None,
    slurm: Slurm = False,
    account: Account = None,
    partition: Partition = None,
    verbose: Verbose = False,
) -> None:
    """Segment, score and report a cohort.

    A rerun does only what has changed. Without --preset, OUT's own settings are used again.
    Arguments after -- go to Snakemake, as in: -- --dry-run
    """
    from liftseg_med.commands.run import run
    from liftseg_med.launcher.launch import Execution

    execution = Execution(cores, slurm, account, partition, verbose, for_snakemake=context.obj)
    raise typer.Exit(run(cohort, out, preset, config, assignments or [], execution))


@app.command()
def fit(
    context: typer.Context,
    cohort: Annotated[
        Path, Argument(metavar="COHORT", help="A cohort with a truth, or reviewed results.")
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="OUT", help="The output folder.")],
    channels: Annotated[
        str | None,
        Option(metavar="LIST", help="The scans, as in flair,t1. Labels take the first's grid."),
    ] = None,
    classes: Annotated[
        str | None, Option(metavar="LIST", help="What the truth's values 1, 2, ... stand for.")
    ] = None,
    preset: Annotated[
        str | None, Option("--preset", "-p", metavar="P", help="Take its channels and classes.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
    cores: Cores = None,
    slurm: Slurm = False,
    account: Account = None,
    partition: Partition = None,
    verbose: Verbose = False,
) -> None:
    """Teach it a lesion from two or more outlined or accepted patients.

    OUT gets model.liftseg, which serves as a preset, and the tables and reports of its
    cross-validation. A rerun does only what has changed. Arguments after -- go to Snakemake.
    """
    from liftseg_med.commands.fit import fit_settings
    from liftseg_med.launcher.launch import Execution, run_cohort
    from liftseg_med.settings.layers import layers_of

    layers = layers_of(config, assignments or [])
    settings = fit_settings(out, preset, channels, classes, layers, cohort)
    execution = Execution(cores, slurm, account, partition, verbose, for_snakemake=context.obj)
    raise typer.Exit(run_cohort(cohort, out, settings, execution))


@app.command()
def review(
    out: Out,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes any free one.")] = 0,
    browser: Annotated[bool, Option(help="Open the page in your browser.")] = True,
    accept: Annotated[
        list[str] | None,
        Option(metavar="ID[=MASK]", help="Accept a patient's labels, or a mask that you finished."),
    ] = None,
    reject: Annotated[list[str] | None, Option(metavar="ID", help="Leave a patient out.")] = None,
) -> None:
    """Check, correct and accept the labels, in a page on this computer.

    --accept and --reject decide without the page, and may be repeated.
    """
    if accept or reject:
        from liftseg_med.commands.review import decide_and_report

        decide_and_report(out, accept or [], reject or [])
        return
    from liftseg_med.commands.review import serve_review

    serve_review(out, port, browser)


@app.command()
def report(
    out: Out,
    patients: Annotated[
        list[str] | None, Argument(metavar="[PATIENT]...", help="All by default.")
    ] = None,
) -> None:
    """Rebuild reports from stored results."""
    from liftseg_med.commands.report import rebuild_reports

    print(*rebuild_reports(out, patients or []), sep="\n")


@app.command()
def export(
    results: Annotated[Path, Argument(metavar="RESULTS", help="The output folder of a run.")],
    out: Annotated[Path, Option("--out", "-o", metavar="FOLDER", help="The folder to make.")],
    layout: Annotated[Layout, Option("--format", help="The layout to write.")],
    scheme: Annotated[
        str | None,
        Option(metavar="S", help="For brats, the label scheme; by default the cohort's."),
    ] = None,
    include: Annotated[
        Include, Option(help="Which patients, by their review.")
    ] = Include.unrejected,
) -> None:
    """Write the final labels for BIDS, BraTS or nnU-Net, or as DICOM Segmentations."""
    from liftseg_med.commands.export import export_labels

    raise typer.Exit(export_labels(results, out, layout, scheme, include))


@app.command()
def segment(
    scans: Annotated[
        list[str],
        Argument(metavar="CHANNEL=FILE...", help="Each channel; optionally mask and scribbles."),
    ],
    output: Annotated[Path, Option("--out", "-o", metavar="LABELS", help="The file to write.")],
    preset: Preset = None,
    config: Config = None,
    assignments: Set = None,
    cores: Annotated[int, Option(min=1, metavar="N", help="Threads for the solver.")] = 1,
) -> None:
    """Segment one patient or picture, without Snakemake.

    A patient: t1c=A.nii.gz t2=B.nii.gz flair=C.nii.gz. A picture: image=A.png
    """
    from liftseg_med.commands.segment import segment_one
    from liftseg_med.io.patients import parse_sources
    from liftseg_med.settings.layers import load_settings

    settings = load_settings(preset, config, assignments or [])
    segment_one(parse_sources(scans), output, settings, cores)


@app.command()
def score(
    labels: Annotated[str, Argument(metavar="LABELS", help="Ours, or another tool's.")],
    truth: Annotated[str, Argument(metavar="TRUTH", help="Labelled as truth_labels says.")],
    preset: Preset = None,
    config: Config = None,
    assignments: Set = None,
    mask: Annotated[str | None, Option(metavar="FILE", help="For score_within: brain.")] = None,
    scheme: Annotated[
        str | None, Option(metavar="S", help="The label scheme of LABELS, or a mapping.")
    ] = None,
) -> None:
    """Print the metrics table of one label volume."""
    from liftseg_med.commands.score import print_scores
    from liftseg_med.settings.layers import load_settings

    stated = [f"method_labels.labels={scheme}"] if scheme else []
    print_scores(
        labels, truth, mask, load_settings(preset, config, [*(assignments or []), *stated])
    )


@app.command()
def sweep(
    out: Out,
    lam: Annotated[str, Option(metavar="LIST", help="Values of lambda, as in 0.05,0.1,0.2")],
) -> None:
    """Solve a finished run again at each lambda, and compare."""
    from liftseg_med.commands.sweep import parse_lams, sweep_lambda

    sweep_lambda(out, parse_lams(lam))


def _split_at_double_dash(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Our own arguments, and those of `run` or `fit` that go to Snakemake."""
    if arguments[:1] not in (["run"], ["fit"]) or "--" not in arguments:
        return arguments, []
    position = arguments.index("--")
    return arguments[:position], arguments[position + 1 :]


def main() -> None:
    if isinstance(sys.stdout, TextIOWrapper):  # a terminal may lack the letters of an id
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments, for_snakemake = _split_at_double_dash(sys.argv[1:])
    try:
        with explain_missing_library():
            app(arguments, prog_name="liftseg-med", obj=for_snakemake)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        sys.exit("Error: out of memory. Close other programs, or use a larger machine.")
    except OSError as error:
        place = f" {error.filename}" if error.filename else ""
        sys.exit(f"Error: cannot use the file{place}: {error.strerror}. Mend that, and run again.")
