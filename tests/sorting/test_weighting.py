"""Protocols as each vendor's scanners state them, against what a radiographer would call them."""

from pathlib import Path

import numpy as np
import pytest

from liftseg_med.sorting.contrast_agent import UNDECIDED, tell_apart
from liftseg_med.sorting.series import Geometry, Identity, Location, Parameters, Series, Study
from liftseg_med.sorting.verdict import sort_study
from liftseg_med.sorting.weighting import identify

THICK = Geometry((256, 256, 24), (0.9, 0.9, 6), (0, 1, 2))
FINE = Geometry((256, 256, 176), (1, 1, 1), (1, 2, 0))
SLAB = Geometry((512, 512, 120), (0.4, 0.4, 0.6), (0, 1, 2))
SCOUT = Geometry((160, 160, 128), (1.6, 1.6, 1.6), (1, 2, 0))


def series(codes, tr, te, ti=0, flip=90, geometry=THICK, number=1, called="", **more):
    parameters = Parameters(
        image_type=frozenset(more.pop("type", "ORIGINAL").split()),
        sequence=frozenset(codes.split()),
        is_3d=geometry is not THICK,
        repetition_ms=tr,
        inversion_ms=ti,
        flip_degrees=flip,
        agent=more.pop("agent", ""),
    )
    echoes = te if isinstance(te, tuple) else (te,) * len(more.get("b_values", [0]))
    place = Location((Path(),), str(number), f"1.{number}", True)
    return Series(place, called, 24, parameters, geometry, echoes_ms=echoes, **more)


def brain(fluid):
    return lambda _: np.repeat([0, 1, fluid], [50, 45, 5])


PROTOCOLS = [
    ("t1", series("SE", 500, 9)),
    ("t1", series("SE IR", 2000, 9, 900, 150, called="t1_tirm_tra_dark-fluid")),
    ("t1", series("SE IR", 2600, 24, 860, 111, called="Ax T1 FLAIR")),
    ("t1", series("GR IR MP", 2300, 2.98, 900, 9, FINE)),
    ("t1", series("RM IR", 8.2, 3.2, 450, 12, FINE)),
    ("t1", series("GR MP", 8.1, 3.7, 0, 8, FINE)),
    ("t1", series("GR SS SP", 25, 4.6, 0, 30, FINE)),
    ("t1", series("GR SP", 250, 2.5, 0, 70)),
    ("t1", series("SE", 700, 11, 0, 120, FINE)),
    ("t2", series("SE", 4500, 100, called="FLAIR")),
    ("t2", series("SE", 3200, 408, 0, 120, FINE)),
    ("t2", series("RM", 6000, 95, 0, 142)),
    ("t2", series("SE", 3000, (15, 90))),
    ("flair", series("SE IR", 9000, 90, 2500, 150, called="T2")),
    ("flair", series("IR", 11000, 125, 2800)),
    ("flair", series("SE IR", 4800, 300, 1650, 90, FINE)),
    ("flair", series("SE IR", 9000, 120)),
    ("flair", series("", 0, 0, called="t2_tirm_tra_dark-fluid")),
    ("dwi", series("EP", 4000, 80, b_values=(0, 1000), type="DERIVED DIFFUSION TRACEW")),
    ("dwi", series("SE", 3500, 70, b_values=(0, 1000, 1000, 1000))),
    ("adc", series("EP", 4000, 80, b_values=(1000,), type="DERIVED DIFFUSION ADC")),
    ("adc", series("EP SE", 7000, 75, type="DERIVED", called="Apparent Diffusion Coefficient")),
    ("map", series("EP SE", 7000, 75, type="DERIVED", called="Exponential Apparent Diffusion")),
    ("map", series("EP", 4000, 80, b_values=(1000,), type="DERIVED DIFFUSION FA")),
    ("unknown", series("EP SE", 7000, 75, type="DERIVED")),
    ("adc", series("EP SE", 7000, 75, type="DERIVED", b_values=(1000,), middle_slice=brain(3))),
    ("dwi", series("EP SE", 7000, 75, type="DERIVED", b_values=(1000,), middle_slice=brain(0.3))),
    ("dwi", series("EP", 4000, 80, b_values=(0, 1000), called="DTI 20 dir")),
    ("t2", series("SE", 4500, 100, type="DERIVED", called="DWI localizer")),
    ("balanced steady state", series("SE", 6, 2.8, 0, 50, SLAB)),
    ("proton density", series("SE", 3000, 12)),
    ("STIR", series("SE IR", 5000, 60, 180)),
    ("double inversion recovery", series("SE IR", 7500, 320, 3000, 120, FINE)),
    ("T2*", series("GR", 800, 26, 0, 20, called="T2")),
    ("T2*", series("GR SP", 27, 20, 0, 15, FINE)),
    ("angiogram", series("GR SP", 22, 3.6, 0, 18, SLAB)),
    ("balanced steady state", series("GR SS", 5.5, 2.4, 0, 55, SLAB)),
    ("localizer", series("GR SP", 3.15, 1.37, 0, 8, SCOUT)),
    ("echo-planar", series("EP GR", 2000, 30)),
    ("time series", series("GR SP", 5, (2, 2, 2), 0, 15, FINE)),
    ("subtraction", series("SE", 500, 9, type="DERIVED SUB")),
    ("projection", series("GR", 22, 3.6, 0, 18, type="DERIVED MIP")),
]


@pytest.mark.parametrize(("kind", "protocol"), PROTOCOLS)
def test_parameters_tell_what_a_series_is(kind, protocol):
    assert identify(protocol).kind == kind


def test_a_volume_is_named_where_a_series_has_several_that_are_no_diffusion_series():
    assert identify(series("SE", 3000, (15, 90))).volume == 1
    assert identify(series("EP", 4000, 80, b_values=(500, 1000, 2000))).volume == 1
    assert identify(series("EP", 4000, 80, b_values=(0, 1000))).volume is None


@pytest.mark.parametrize(
    ("scores", "tags", "kinds"),
    [
        ([0.05, 0.5], [{}, {}], ["t1", "t1c"]),
        ([0.05, 0.5], [{"called": "T1 +Gd"}, {"called": "T1 pre"}], ["t1", "t1c"]),
        ([0.05, 0.04], [{"agent": "Dotarem"}] * 2, ["t1", "t1"]),
        ([0.05, 0.5, 0.1], [{}] * 3, ["t1", "t1c", "t1c"]),
        ([None, 0.05], [{}, {}], ["t1", "t1"]),
        ([0.1], [{}], [UNDECIDED]),
        ([0.4, 0.5], [{"called": "T1 nativ"}, {}], ["t1", "t1c"]),
        ([], [{"agent": "NONE"}, {"agent": "Gadovist"}], ["t1", "t1c"]),  # voxels are not asked
    ],
)
def test_contrast_agent_is_told_by_tags_voxels_and_order(scores, tags, kinds):
    t1 = [series("SE", 500, 9, number=number, **more) for number, more in enumerate(tags)]
    findings = tell_apart(t1, t1, lambda one: scores[int(one.location.number)])
    assert [finding.kind for finding in findings] == kinds


def chosen(kinds, *candidates):
    study = sort_study(Study(Identity(), list(candidates)), kinds, {})
    return [one.location.number for one in study.series if one.is_chosen], study


def flair(number, geometry, **more):
    return series("SE IR", 5000, 300, 1800, 90, geometry, number, **more)


def test_originals_full_coverage_and_fine_voxels_are_preferred():
    reformat = flair(5, FINE._replace(spacing=(0.7, 0.7, 0.7)), type="DERIVED MPR")
    candidates = [flair(2, THICK), flair(3, FINE), flair(4, SLAB), reformat]
    numbers, study = chosen(["flair"], *candidates)
    assert numbers == ["3"]
    flaws = [one.finding.why.partition("Not chosen: it ")[2] for one in study.series]
    assert [flaw.split(" than")[0] for flaw in flaws] == [
        *("has coarser voxels", "", "covers less of the head", "is a reformat")
    ]


def test_a_thin_slab_does_not_fill_a_cell():
    slab = flair(4, SLAB._replace(shape=(512, 512, 40)))
    numbers, study = chosen(["flair"], series("SE", 4500, 100), slab)
    assert (numbers, study.why_empty) == ([], {"flair": "#4 covers too little of the head"})


def test_the_adc_is_that_of_the_chosen_dwi():
    coarse = THICK._replace(spacing=(2, 2, 6))
    numbers, _ = chosen(
        ["dwi", "adc"],
        series("EP", 4000, 80, geometry=coarse, number=1, b_values=(1000,)),
        series("EP", 4000, 80, geometry=coarse, number=2, type="ADC"),
        series("EP", 4000, 80, number=3, b_values=(3000,)),
        series("EP", 4000, 80, number=4, type="ADC"),
    )
    assert numbers == ["1", "2"]
