"""Filling the templates. Everything that is put into one is escaped."""

from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from liftseg_med import __version__, colors

TITLES = {
    "dice": "Dice",
    "accuracy": "Accuracy",
    "specificity": "Specificity",
    "recall": "Recall",
    "precision": "Precision",
    "hd95_mm": "HD95 (mm)",
    "volume_ml": "Volume (ml)",
    "truth_volume_ml": "True volume (ml)",
}


def render(template: str | Path, **values: Any) -> str:
    """Fill one of our templates, by name, or one at a path that extends them."""
    if isinstance(template, Path):
        return _environment().from_string(template.read_text("utf-8")).render(**values)
    return _environment().get_template(template).render(**values)


def number(value: float | None, metric: str = "") -> str:
    """Accuracy and specificity differ only in their later digits."""
    digits = (
        1 if metric.endswith(("_ml", "_mm")) else 4 if metric in ("accuracy", "specificity") else 3
    )
    return "–" if value is None else f"{value:.{digits}f}"


def words(name: str) -> str:
    return name.replace("_", " ")


def link_to(patient: str) -> str:
    """From the cohort's page to a patient's."""
    return f"patients/{quote(patient, safe='')}/report.html"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, words=words, link_to=link_to)
    environment.globals.update(version=__version__, titles=TITLES, colors=colors)
    return environment
