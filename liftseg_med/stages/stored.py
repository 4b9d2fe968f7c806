"""Reading back what earlier stages left in a patient's folder."""

import zipfile
from dataclasses import dataclass

import numpy as np

from liftseg_med.folder import OURS, PatientFolder, Record, labels_name
from liftseg_med.io.files import atomic
from liftseg_med.io.images import open_image
from liftseg_med.volume import Box, Grid


@dataclass(frozen=True)
class Features:
    """Feature maps, cropped to where any of them is above 0."""

    names: list[str]  # the class of each map, or "background"
    maps: np.ndarray  # (K, D, H, W), shaped like the box
    domain: np.ndarray  # the brain within the box
    box: Box  # in the reference's grid

    def save(self, folder: PatientFolder) -> None:
        arrays: Record = {"names": self.names, "maps": self.maps, "domain": self.domain}
        arrays["box"] = [(axis.start, axis.stop) for axis in self.box]
        with (
            atomic(folder / "features.npz") as partial,
            zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):  # numpy's own writer compresses harder, at several times the cost
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array)

    @classmethod
    def load(cls, folder: PatientFolder) -> "Features":
        with np.load(folder / "features.npz") as saved:
            box = tuple(slice(*ends) for ends in saved["box"].tolist())
            return cls(saved["names"].tolist(), saved["maps"], saved["domain"], box)


def read_grid(folder: PatientFolder) -> Grid:
    return open_image(folder / "brain_mask.nii.gz").grid


def read_brain(folder: PatientFolder) -> np.ndarray:
    return open_image(folder / "brain_mask.nii.gz").read_labels().data > 0


def read_channel(folder: PatientFolder, name: str, box: Box) -> np.ndarray:
    return open_image(folder / f"aligned/{name}.nii.gz").read(box=box).data


def read_labels(folder: PatientFolder, method: str = OURS) -> np.ndarray:
    return open_image(folder / labels_name(method)).read_labels().data


def read_truth(folder: PatientFolder) -> np.ndarray | None:
    if "aligned/truth.nii.gz" not in folder.read("score")["files"]:
        return None
    return open_image(folder / "aligned/truth.nii.gz").read_labels().data
