"""What SimpleITK does for us: rigid registration, resampling, N4 and transform files.

Its images are built from our arrays and affines, and live in RAS like them. A transform is a
4 x 4 matrix from points of the reference to the same anatomy in another channel.
"""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from liftseg_med.morphology import block_factors, enlarge, shrink
from liftseg_med.volume import Grid, Volume

# Sums over several threads round differently from run to run.
sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
sitk.ProcessObject.SetGlobalWarningDisplay(False)

SAMPLES = 20_000
HEAD_RADIUS_MM = 60  # turns an angle into the distance that it moves the brain
N4_VOXEL_MM = 4


def refine(fixed: Volume, moving: Volume, start: np.ndarray, step_mm: float) -> np.ndarray:
    """Climb Mattes' mutual information from `start`, with a first step of this length."""
    middle = (fixed.grid.affine @ [*(np.array(fixed.grid.shape) - 1) / 2, 1])[:3]
    rigid = sitk.Euler3DTransform()
    rigid.SetCenter(middle)
    rigid.SetMatrix(start[:3, :3].ravel(), 1e-6)
    rigid.SetTranslation(start[:3, :3] @ middle + start[:3, 3] - middle)

    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(1.0, SAMPLES / fixed.data.size), seed=1)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        step_mm, step_mm / 30, 100, relaxationFactor=0.6, gradientMagnitudeTolerance=1e-9
    )
    method.SetOptimizerScales([HEAD_RADIUS_MM**2] * 3 + [1] * 3)
    method.SetInitialTransform(rigid, inPlace=True)
    try:
        method.Execute(_image(fixed), _image(moving))
    except RuntimeError:  # the two do not overlap; the caller's score tells
        return start
    found = np.eye(4)
    found[:3, :3] = np.reshape(rigid.GetMatrix(), (3, 3))
    found[:3, 3] = rigid.TransformPoint((0, 0, 0))
    return found


def resample(volume: Volume, transform: np.ndarray, grid: Grid) -> np.ndarray:
    """A volume on another grid: intensities linearly, with NaN outside; labels by the nearest."""
    origin, spacing, direction = _placement(grid)
    intensities = volume.data.dtype.kind == "f"
    resampled = sitk.Resample(
        _image(volume),
        size=grid.shape[::-1],  # type: ignore[arg-type]
        transform=_affine(transform),
        interpolator=sitk.sitkLinear if intensities else sitk.sitkNearestNeighbor,
        outputOrigin=origin,
        outputSpacing=spacing,
        outputDirection=direction,
        defaultPixelValue=np.nan if intensities else 0,
    )
    return sitk.GetArrayFromImage(resampled)


def remove_bias(data: np.ndarray, brain: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """Divide by N4's field. The field is smooth, so it is fitted on a coarse grid."""
    factors = block_factors(spacing, data.shape, N4_VOXEL_MM)
    usable = brain & (data > 0)
    image = sitk.GetImageFromArray(shrink(np.where(usable, data, 0), factors).squeeze())
    inside = shrink(usable, factors) == 1
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations([30] * 3)
    n4.Execute(image, sitk.GetImageFromArray(inside.squeeze().astype(np.uint8)))
    field = sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(image)).reshape(inside.shape)
    return data / np.exp(enlarge(field - field[inside].mean(), factors, data.shape))


def write_transform(path: Path, transform: np.ndarray) -> None:
    """As an ITK file, which speaks LPS; ITK-SNAP, Slicer and ANTs read it."""
    flip = np.diag([-1.0, -1.0, 1.0, 1.0])
    sitk.WriteTransform(_affine(flip @ transform @ flip), str(path))


def _affine(transform: np.ndarray) -> sitk.AffineTransform:
    return sitk.AffineTransform(transform[:3, :3].ravel(), transform[:3, 3])


def _placement(grid: Grid) -> tuple[list[float], list[float], list[float]]:
    axes = grid.affine[:3, 2::-1]  # ITK counts axes in the reverse of NumPy's order
    spacing = np.linalg.norm(axes, axis=0)
    return grid.affine[:3, 3].tolist(), spacing.tolist(), (axes / spacing).ravel().tolist()


def _image(volume: Volume) -> sitk.Image:
    image = sitk.GetImageFromArray(volume.data)
    origin, spacing, direction = _placement(volume.grid)
    image.SetOrigin(origin)
    image.SetSpacing(spacing)
    image.SetDirection(direction)
    return image
