"""The one definition of every setting: its type, default and meaning."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from liftseg_med.errors import suggestion
from liftseg_med.settings.label_schemes import BACKGROUND, SCHEMES
from liftseg_med.settings.recipes import RECIPES


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
Number = Annotated[float, BeforeValidator(_no_truth_value)]
Count = Annotated[int, BeforeValidator(_no_truth_value)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                known = [*cls.model_fields]
                if cls is Settings:
                    known += [f"solver.{name}" for name in Solver.model_fields]
                raise ValueError(f"'{key}' is not a setting. {suggestion(str(key), known)}")
        return given


class Window(Section):
    low: Number
    """What maps to 0."""
    high: Number
    """What maps to 1."""
    unit: Literal["absolute", "percentile"] = "absolute"
    """`absolute` is the scan's own unit for `lifting: windows`, and robust z in a recipe.
    Percentiles leave out the air."""
    invert: bool = False
    """Map `low` to 1 and `high` to 0, for a class that is dark."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high. For a dark class, set invert: true")
        if self.unit == "percentile" and not 0 <= self.low < self.high <= 100:
            raise ValueError("percentiles must lie from 0 to 100")
        return self


class Solver(Section):
    lam: Number = Field(default=0.1, ge=0)
    """λ of the solve that gives the labels, in mm. More gives smoother outlines."""
    mode: Literal["slices", "volume"] = "slices"
    """Regularize within each slice, or across slices too."""
    algorithm: Literal["alternating", "algorithm1"] = "alternating"
    """The compiled kernel, or the paper's Algorithm 1 in NumPy."""
    constants: Literal["volume", "slice"] = "volume"
    """Share the class means over the volume, or fit them to each slice."""
    background: bool = True
    """`false` leaves u_0 out of the assignment, so that every voxel gets a class."""
    max_iter: Count = Field(default=1000, ge=1)
    """The most iterations. Reaching it gives a warning."""
    tol: Number = Field(default=1e-3, ge=0)
    """Stop when the primal-dual gap is at most this share of the energy."""


class Filter(Section):
    channel: Name | None = None
    """The channel that `gabor` filters; the first by default."""
    gabor: list[tuple[Number, Annotated[Number, Field(gt=0, le=0.75)]]] = []
    """Pairs of angle in degrees and frequency in cycles a pixel. Their magnitudes are summed."""
    ranges: dict[Name, tuple[Number, Number]] = {}
    """A color threshold: 1 where every named channel lies from its low to its high value."""
    complement: bool = False
    """1 minus the sum of the other maps, for the class that no filter picks out."""
    smooth: Number = Field(default=0, ge=0, le=1000)
    """σ in pixels of a Gaussian over the map."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.gabor) + bool(self.ranges) + self.complement != 1:
            raise ValueError("give exactly one of gabor, ranges and complement")
        if any(low > high for low, high in self.ranges.values()):
            raise ValueError("a range is [low, high]. Swap the two")
        return self


class Rivals(Section):
    mmcv_lam: Number = Field(default=0.1, ge=0)
    """The weight of length in `mmcv`, in mm."""
    mmcv_weights: dict[Name, Number] = {}
    """A weight for each class's map: `mmcv` then sees their sum. If empty, it sees each map."""
    chan_vese_lam: Number = Field(default=0.03, ge=0)
    """The weight of length in `chan_vese`, in mm."""
    convex_chan_vese_lam: Number = Field(default=0.03, ge=0)
    """The weight of total variation in `convex_chan_vese`, in mm."""


class ForPatient(Section):
    windows: dict[Name, Window] = {}
    """Windows that replace the cohort's for this patient."""


class Settings(Section):
    channels: list[Name] = Field(min_length=1)
    """The scans of a patient. The first is the reference, whose grid the labels take."""
    classes: list[Name] = Field(min_length=1, max_length=255)
    """What labels 1, 2, ... stand for."""
    regions: dict[Name, list[Name]] = {}
    """More rows for the metrics table, each a union of classes; `background` is label 0."""
    mean_of: list[Name] = []
    """The classes and regions that the row `mean` averages. If empty, there is no such row."""
    lifting: str = "windows"
    """`glioma`, `abscess`, `stroke`, `windows`, `filters`, or your `package.module:function`."""
    channel_classes: dict[Name, Name] = {}
    """For `lifting: windows`, the class that each channel shows, or `background`."""
    filters: dict[Name, Filter] = {}
    """For `lifting: filters`, the filter that shows each class."""
    windows: dict[Name, Window] = {}
    """Windows that replace the lifting's own, by name."""
    patients: dict[str, ForPatient] = {}
    """Settings for single patients, by id."""
    outline_lam: Number = Field(default=0.8, ge=0)
    """λ in mm of the solves inside a recipe, which outline the lesion and its core."""
    solver: Solver = Solver()
    baselines: list[Literal["mmcv", "chan_vese", "convex_chan_vese"]] = []
    """Rival methods to run on the same feature maps, and to score beside ours."""
    rivals: Rivals = Rivals()
    registration: Literal["auto", "always", "never"] = "auto"
    """`auto` registers only the channels whose content is off. `never` trusts the headers."""
    skull: Literal["auto", "present", "stripped"] = "auto"
    """Whether the scans still have their skull. A `mask` file overrides this."""
    bias_correction: Literal["none", "n4"] = "none"
    """`n4` corrects every channel but the ADC. The recipes remove a smooth field in any case."""
    truth_labels: str | dict[Annotated[int, Field(ge=1, le=65535)], Name] | None = None
    """A label scheme, or a mapping from the truth's values to classes. By default the scheme of
    the dataset's layout, else `default_truth_labels`."""
    default_truth_labels: str | None = None
    """A preset's scheme where nothing else names one. Without it, truth is labelled like ours."""
    truth_channel: Name | None = None
    """The channel that truth was drawn on. Needed only where its grid does not tell."""
    score_within: Literal["grid", "brain"] = "grid"
    """Count over the whole grid, as BraTS does, or within the brain mask."""
    save_maps: bool = False
    """Also write the feature maps and the soft u as NIfTI."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        labelled = [BACKGROUND, *self.classes]
        _distinct("channels", [*self.channels, "patient", "truth", "mask"])
        _distinct("classes and regions", [*labelled, *self.regions, "mean"])
        for name, members in self.regions.items():
            _among(f"regions.{name}", members, labelled)
        _among("mean_of", self.mean_of, [*self.classes, *self.regions])
        _among("channel_classes", [*self.channel_classes], self.channels)
        _among("channel_classes", [*self.channel_classes.values()], labelled)
        _distinct("baselines", [*self.baselines])
        _among("rivals.mmcv_weights", [*self.rivals.mmcv_weights], labelled)
        _among("filters", [*self.filters], labelled)
        for name, bank in self.filters.items():
            _among(
                f"filters.{name}", [bank.channel or self.channels[0], *bank.ranges], self.channels
            )
        _among("truth_channel", [self.truth_channel or self.channels[0]], self.channels)
        for key in ("truth_labels", "default_truth_labels"):
            if isinstance(scheme := getattr(self, key), str):
                _among(key, [scheme], [*SCHEMES])
                scheme = SCHEMES[scheme]
            _among(key, [*(scheme or {}).values()], [*labelled, *self.regions])
        self._check_lifting()
        return self

    def _check_lifting(self) -> None:
        if re.fullmatch(r"[\w.]+:\w+", self.lifting):
            return  # its windows are known only once it runs
        _among("lifting", [self.lifting], [*RECIPES, "windows", "filters"])
        if recipe := RECIPES.get(self.lifting):
            _among(f"lifting: {self.lifting} needs channels", recipe.channels, self.channels)
            _among(f"lifting: {self.lifting} needs classes", recipe.classes, self.classes)
        elif self.lifting == "filters":
            _among("filters, for the classes", self.classes, [*self.filters])
        elif not self.channel_classes:
            raise ValueError("lifting: windows needs channel_classes, such as {flair: lesion}")
        own = self.filters if self.lifting == "filters" else self.channel_classes
        known = [*(recipe.windows if recipe else own)]
        for windows in (self.windows, *(own.windows for own in self.patients.values())):
            _among(f"windows of lifting '{self.lifting}'", [*windows], known)

    def for_patient(self, patient: str) -> "Settings":
        """These settings with the patient's own merged in, and no trace of any id."""
        own = self.patients.get(patient, ForPatient())
        return self.model_copy(update={"windows": self.windows | own.windows, "patients": {}})

    def truth_classes(self) -> dict[int, str]:
        """What each value of a truth mask stands for."""
        scheme = self.truth_labels or self.default_truth_labels
        if scheme is None:
            return dict(enumerate(self.classes, start=1))
        return SCHEMES[scheme] if isinstance(scheme, str) else scheme

    def groups(self) -> dict[str, list[str]]:
        """Each class, then each region, with the classes that it holds."""
        return {name: [name] for name in self.classes} | self.regions


def _among(setting: str, names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{setting}: there is no '{name}'. {suggestion(name, known)}")


def _distinct(setting: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{setting}: the name '{name}' is repeated or reserved. Rename it")
