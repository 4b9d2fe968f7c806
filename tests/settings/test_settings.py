import pytest
from helpers import liftseg

from liftseg_med.errors import UsageError
from liftseg_med.settings.layers import load_settings, to_yaml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_layers_as_windows_editors_save_them(tmp_path, encoding):
    text = "# für Müller\r\nsolver:\r\n\tlam: 0.3\r\n\ttol: 1e-4\r\nregistration: never\r\n"
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    settings = load_settings("brats", tmp_path / "c.yaml", ["solver.lam=0.5", "baselines=[mmcv]"])
    assert (settings.solver.lam, settings.solver.tol, settings.registration) == (0.5, 1e-4, "never")
    assert (settings.baselines, settings.lifting) == (["mmcv"], "glioma")


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("solver.lamda=1", "Did you mean 'lam'"),
        ("lam=1", "solver.lam"),
        ("solver.lam=-1", "solver.lam"),
        ("solver.lam=yes", "number"),
        ("truth_labels=brats2022", "no 'brats2022'"),
        ("windows.leson={low: 1, high: 2}", "Did you mean 'lesion'"),
        ("windows.lesion={low: 2, high: 1}", "invert"),
        ("baselines=[mmvc]", "mmcv"),
        ("channels=[t1c, t2]", "flair"),
        ("solver", "KEY=VALUE"),
    ],
)
def test_mistakes_are_explained(assignment, message):
    with pytest.raises(UsageError, match=message):
        load_settings("brats", None, [assignment])


@pytest.mark.parametrize("preset", ["brats", "abscess", "stroke", "textures", "colors"])
def test_resolved_settings_load_again(tmp_path, preset):
    settings = load_settings(preset)
    (tmp_path / "s.yaml").write_text(to_yaml(settings))
    assert load_settings(None, tmp_path / "s.yaml") == settings


def test_a_patients_window_is_theirs_alone():
    window = "windows.lesion={low: 1, high: 2}"
    settings = load_settings("brats", None, [f"patients.007.{window}", f"patients.a.b.{window}"])
    assert [bool(settings.for_patient(name).windows) for name in ("007", "a.b", "7")] == [1, 1, 0]
    assert "007" not in to_yaml(settings.for_patient("007"))


def test_an_unusable_setting_or_sheet_gives_one_line_and_status_2(tmp_path):
    (tmp_path / "s.csv").write_text("patient,dwi\na,b\n")
    run = ["run", tmp_path / "s.csv", "-o", tmp_path / "out", "--preset", "stroke"]
    for extra, word in (([], "no column 'adc'"), (["--set", "skul=auto"], "'skull'")):
        (line,) = liftseg(*run, *extra, status=2).stderr.splitlines()
        assert word in line
    assert not (tmp_path / "out").exists()
