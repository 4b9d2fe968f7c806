"""Which channels a patient may go without. A recipe needs all, and a model says which it needs."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

from liftseg_med.errors import ScanError
from liftseg_med.io.images.bids_names import b_values_path
from liftseg_med.io.patients import Source
from liftseg_med.masks.label_sets import listed
from liftseg_med.settings.layers import model_path
from liftseg_med.settings.model_description import read_description
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.settings.schema import Settings

SHIPPED_MODEL = "The preset brats-fitted takes any patient who has a FLAIR or a T1c."


@dataclass(frozen=True)
class ChannelNeeds:
    """What the settings ask of a patient's scans.

    Attributes:
        channels: All of them.
        least: A patient needs every channel of one of these lists.
        advice: For one who has not, as sentences. It may be empty.
    """

    channels: list[str]
    least: list[list[str]]
    advice: str

    @classmethod
    def of(cls, settings: Settings) -> Self:
        channels = settings.channels
        if settings.fit:
            return cls(channels, [[name] for name in channels], "")
        if settings.model is None:
            is_glioma = channels == RECIPES["glioma"].channels or settings.lifting == "glioma"
            return cls(channels, [channels], SHIPPED_MODEL if is_glioma else "")

        description = read_description(model_path(settings.model))
        offered = description.least_channels()
        added = [name for name in channels if name not in description.preset.channels]
        least = [own + added for own in offered if {*own} <= {*channels}] or [channels]
        advice = f"The model needs {', or '.join(map(listed, least))}."
        if not description.subsets:
            advice += " The setting fit.subsets prepares a model for fewer."
        return cls(channels, least, advice)

    @property
    def allows_holes(self) -> bool:
        return any(len(own) < len(self.channels) for own in self.least)

    def missing(self, files: Mapping[str, Source]) -> list[str]:
        """The channels without a file. One whose path leads nowhere is not among them."""
        given = {*files, *["adc"] * self._may_give_adc(files.get("dwi"))}
        return [name for name in self.channels if name not in given]

    def allow(self, missing: Collection[str]) -> bool:
        return any(not {*own} & {*missing} for own in self.least)

    def holes(self, files: Mapping[str, Source]) -> list[str]:
        """As `missing`. Raises ScanError if the patient cannot go without them."""
        missing = self.missing(files)
        if not self.allow(missing):
            cause = f"{listed(missing)}: no file is given. Add one, or leave the patient out."
            raise ScanError(f"{cause} {self.advice}".strip())
        return missing

    def _may_give_adc(self, dwi: Source | None) -> bool:
        """A diffusion series does. If the ADC is needed anyway, reading the DWI will tell."""
        if dwi is None:
            return False
        if all("adc" in own for own in self.least):
            return True
        is_nifti = dwi.image is not None or ".nii" in dwi.path.name.lower()
        return not is_nifti or os.path.exists(b_values_path(dwi))  # noqa: PTH110 (never raises)
