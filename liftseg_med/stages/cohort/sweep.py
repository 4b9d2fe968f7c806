"""A finished run's feature maps, solved again at several values of λ."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from liftseg_med.colors import colors_by_name
from liftseg_med.evaluation.summary import metrics_table, summarize_known
from liftseg_med.io.files import write_text
from liftseg_med.io.tables import write_tsv
from liftseg_med.output import arrays
from liftseg_med.output.stored_scorer import read_scorer
from liftseg_med.records.rows import BRATS_METRICS, METRICS, VOLUMES
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.report import slice_images
from liftseg_med.report.cohort_figures import means_over_lambda
from liftseg_med.report.rendering import render
from liftseg_med.report.sweep_page import CAVEAT, Comparison, compare_lambdas
from liftseg_med.review.outcomes import Outcome
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.cohort.report import write_figure
from liftseg_med.stages.patient.solve import solve
from liftseg_med.volume import bounding_box, unpad

MOST_PICTURED = 100  # patients


@dataclass(frozen=True)
class SweptPatient:
    """One patient at each λ."""

    id: str
    metrics: pd.DataFrame  # as metrics.tsv, with `lam` and `converged` for `overlap_share`
    pictures: list[str]  # one slice at each λ, as data URIs
    labels: dict[int, str]  # the name of each value in those

    @property
    def unconverged_solves(self) -> int:
        return self.metrics.loc[self.metrics["converged"] == 0, "lam"].nunique()


def sweep_patient(outcome: Outcome, lams: Sequence[float], pictured: bool) -> SweptPatient:
    """Solve and score a finished patient at each λ, with their other settings as they were."""
    folder = outcome.folder
    provenance = folder.read_provenance()
    settings, label_set = provenance.settings, provenance.label_set
    features = arrays.read_features(folder.features)
    grid = arrays.read_grid(folder)
    brain = arrays.read_brain(folder)
    scorer = read_scorer(folder, folder.read_record("score", ScoreRecord), settings)

    box = bounding_box(brain, margin=2)
    z = slice_images.richest_slice(arrays.read_labels(folder)[box], brain[box])
    reference = arrays.read_channel(folder, provenance.channels[0], box)
    gray = slice_images.to_gray(reference, brain[box])[z]
    true_lesion = None
    if scorer.truth:
        lesion = scorer.truth.select(label_set.comparable_values(scorer.truth.legend))
        true_lesion = unpad(lesion, scorer.margins)[box][z]

    tables, pictures = [], []
    for lam in lams:
        solver = settings.solver.model_copy(update={"lam": lam})
        swept = settings.model_copy(update={"solver": solver})
        solved = solve(features, grid, swept, label_set=label_set)
        rows = scorer.rows(solved.labels, outcome.id, legend=label_set.legend)
        table = metrics_table(rows).drop(columns="overlap_share")
        table = table.assign(lam=lam, converged=int(solved.record.converged))
        tables.append(table[[*table.columns.drop(list(BRATS_METRICS)), *BRATS_METRICS]])
        if pictured:
            labels = solved.labels[box][z]
            picture = slice_images.overlay(gray, labels, grid.spacing[1:], true_lesion)
            pictures.append(slice_images.data_uri(picture))
    return SweptPatient(outcome.id, pd.concat(tables), pictures, label_set.names)


def write_sweep(
    outdir: Path, patients: Sequence[SweptPatient], settings: Settings, left_out: int
) -> Comparison:
    """Write the folder `sweep` and its figure. `left_out` counts the patients who had failed."""
    metrics = pd.concat([patient.metrics for patient in patients], ignore_index=True)
    summary = summarize_known(metrics, ("lam", "region"), (*METRICS, *VOLUMES, *BRATS_METRICS))
    write_tsv(outdir / "sweep/metrics.tsv", metrics)
    write_tsv(outdir / "sweep/summary.tsv", summary)

    comparison = compare_lambdas(summary)
    colors = colors_by_name(settings.scored_regions())
    figure = means_over_lambda(comparison.means, comparison.title, colors)
    write_figure(outdir, "sweep", figure)

    pictures = {patient.id: patient.pictures for patient in patients if patient.pictures}
    page = render(
        "sweep.html",
        comparison=comparison,
        lams=list(comparison.means.columns),
        figure=figure.html,
        pictures=pictures,
        labels=dict(sorted(pair for one in patients for pair in one.labels.items())),
        done=len(patients),
        left_out=left_out,
        caveat=CAVEAT,
    )
    write_text(outdir / "sweep/report.html", page)
    return comparison
