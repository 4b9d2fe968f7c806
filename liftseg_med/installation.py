"""Where the files that ship with the package lie."""

from pathlib import Path

PACKAGE = Path(__file__).parent


def bundled_folder(name: str) -> Path:
    """The `workflow` or `config` folder: inside the package in a wheel, beside it in a checkout."""
    in_wheel = PACKAGE / "bundled" / name
    return in_wheel if in_wheel.is_dir() else PACKAGE.parent / name


def is_checkout() -> bool:
    return not (PACKAGE / "bundled").is_dir()


def snakefile() -> Path:
    """The path of the workflow's Snakefile, for Snakemake's `module` or `--snakefile`."""
    return bundled_folder("workflow") / "Snakefile"
