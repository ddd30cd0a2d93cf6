"""Finding the brain in a field of view: every position, for a range of pitches and sizes."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.types import Volume

BRAIN_CENTRE = np.array([0.0, -20.0, 8.0])
"""The middle of the template's brain, in MNI coordinates."""
BRIGHTEST_BRAIN = 1.15
"""The ratio to the local level of tissue at which images are capped, so that fat cannot dominate a fit."""

_STEP_MM = 7.0
# A child's and an adult's brain, as shares of the template's length; the template is larger than most.
_SIZES = (0.8, 0.92)
# Pitch, roll and yaw in degrees. The affine fit that follows recovers about half the gap between two.
_TILTS = [(pitch, 0, 0) for pitch in (-40, -20, 0, 20, 40)]
_WIDE_TILTS = [(pitch, 0, 0) for pitch in (-60, -30, -10, 10, 30, 60)] + [
    (pitch, roll, yaw) for pitch in (-25, 0, 25) for roll, yaw in ((-25, 0), (25, 0), (0, -25), (0, 25))
]
# Keeps the circular correlation from joining the neck to the crown.
_PADDING_MM = 40
# The FFT is quick on multiples of 4, and needs room for the template in a thin slab.
_FFT_BLOCK, _LEAST_BLOCKS = 4, 8
# The template's weight falls from 1 to 0 between these distances outside the brain: the dark skull counts.
_RIM_MM = (3.0, 7.0)
# Added to the variance under the template, so that empty air does not correlate with it.
_VARIANCE_FLOOR = 0.01

# Tissue is what exceeds 0.3 to 0.6 of the mean around it; its level is a local geometric mean.
_SURROUND_SIGMA_MM, _LEVEL_SIGMA_MM = 16.0, 12.0
_AIR_RATIO, _TISSUE_RATIO = 0.3, 0.6
# Floors in units of the head's median, which keep the noise of the air from being raised to tissue.
_SURROUND_FLOOR, _LOG_FLOOR, _LEVEL_FLOOR = np.float32(0.1), np.float32(0.05), np.float32(0.2)


def rotation(angles: tuple[float, float, float]) -> NDArray[np.float64]:
    """The matrix that rotates by pitch, roll and yaw, in degrees, about the fixed x, y and z axes."""
    # SciPy's Rotation does the same, but importing it would add 0.2 s to every run.
    matrix = np.eye(3)
    for axis, angle in enumerate(np.radians(angles)):
        turn, plane = np.eye(3), np.ix_(*[[(axis + 1) % 3, (axis + 2) % 3]] * 2)
        turn[plane] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        matrix = turn @ matrix
    return matrix


def normalise_locally(image: Volume, grid: Grid) -> Volume:
    """Divide by the local level of tissue and cap at it, so that coil, fat and a bright neck drop out."""
    surround = blur(image, _SURROUND_SIGMA_MM, grid.spacing)
    tissue = ramp(image / (surround + _SURROUND_FLOOR), _AIR_RATIO, _TISSUE_RATIO) + np.float32(1e-4)
    sums = np.stack([tissue, tissue * np.log(image + _LOG_FLOOR)])
    weight, total = blur(sums, _LEVEL_SIGMA_MM, grid.spacing)
    level = np.maximum(np.exp(total / weight), _LEVEL_FLOOR)
    return np.minimum(image / level, np.float32(BRIGHTEST_BRAIN))


def starting_poses(image: Volume, grid: Grid, atlas: Atlas, template: Volume, *, wide: bool) -> list[NDArray]:
    """Find the best position for each tilt and size, by masked normalised cross-correlation.

    Parameters
    ----------
    image, grid
        The head after `normalise_locally`, and its grid.
    atlas, template
        The atlas, and its brain in the scan's contrast.
    wide
        Try the rarer tilts instead of the usual ones.

    Returns
    -------
    list of ndarray
        4 x 4 matrices from positions in the scan to MNI coordinates, best first.
    """
    low, high = grid.corners
    blocks = np.maximum(np.ceil((high - low + _PADDING_MM) / _STEP_MM / _FFT_BLOCK), _LEAST_BLOCKS)
    shape = blocks.astype(int) * _FFT_BLOCK
    coarse = Grid(tuple(low), (_STEP_MM,) * 3, tuple(shape))
    in_view = tuple(slice(int(n)) for n in np.maximum((high - low) / _STEP_MM, 1))
    padded = np.zeros(coarse.shape, np.float32)
    padded[in_view] = regrid(image, grid, coarse[in_view])
    spectra = np.fft.rfftn(np.stack([padded, padded, padded * padded]), axes=(1, 2, 3))
    model, model_grid = _weighted_template(atlas, template)

    middle = np.array(coarse.origin) + shape // 2 * _STEP_MM
    found = []
    for angles in _WIDE_TILTS if wide else _TILTS:
        for size in _SIZES:
            pose = np.eye(4)
            pose[:3, :3] = rotation(angles) / size
            pose[:3, 3] = BRAIN_CENTRE - pose[:3, :3] @ middle
            score = _correlate(spectra, warp(model, model_grid, coarse, pose))
            peak = np.unravel_index(score.argmax(), score.shape)
            pose[:3, 3] = BRAIN_CENTRE - pose[:3, :3] @ (low + np.array(peak) * _STEP_MM)
            found.append((float(score.max()), pose))
    return [pose for _, pose in sorted(found, key=lambda entry: -entry[0])]


def _weighted_template(atlas: Atlas, template: Volume) -> tuple[Volume, Grid]:
    """Two channels: the template less its mean, times the weight; and the weight."""
    grid = Grid.spanning(atlas.grid.corners, _STEP_MM / 2)
    template, outline = regrid(np.stack([template, atlas.outline]), atlas.grid, grid)
    weight = ramp(outline, _RIM_MM[1], _RIM_MM[0])
    pattern = blur(template, _STEP_MM / 3, grid.spacing)
    pattern -= np.average(pattern, weights=weight)
    return np.stack([pattern * weight, weight]), grid


def _correlate(spectra: NDArray, model: Volume) -> NDArray:
    """The correlation of the image with the centred model at every shift (Padfield 2012)."""
    axes = (1, 2, 3)
    model = np.fft.ifftshift(model, axes=axes)
    product = spectra * np.fft.rfftn(model, axes=axes).conj()[[0, 1, 1]]
    covariance, total, squares = np.fft.irfftn(product, model.shape[1:], axes=axes)
    count = model[1].sum()
    variance = squares / count - (total / count) ** 2
    return covariance / np.sqrt((variance + _VARIANCE_FLOOR) * count * (model[0] ** 2).sum())
