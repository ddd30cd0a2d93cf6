"""Fitting the structures in the middle of the brain: a close registration there, and then the network."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.anatomy.labels import NUCLEI
from mrflow.algorithms.anatomy.model import CERTAIN, AnatomyModel
from mrflow.algorithms.numerics.grid import Grid, regrid, uncrop
from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import sample_points
from mrflow.algorithms.regions.network import CLASSES, HEMISPHERE_VOXELS, memberships
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.diffeomorphic import Level, register
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.registration.transform import Diffeomorphism
from mrflow.algorithms.types import Box, Contrast, Mask, Spacing, Volume

# The network's view with a margin, in MNI space.
_REGISTERED = Grid((-50.0, -56.0, -44.0), (1.0, 1.0, 1.0), (101, 96, 86))
_SCHEDULE = (
    Level(2.0, 12, 3.0, 1.5, window_cells=1.0, momentum=0.5, damping=1.0),
    Level(1.0, 6, 2.0, 1.0, window_cells=1.0, momentum=0.5, damping=1.0),
)
# How far the registration may reach beyond where it starts.
_REACH_MM = 10.0
# Each tissue's level is a percentile of the voxels whose prior is above `_SURE`. CSF's is low, as narrow
# ventricles have few voxels of pure CSF.
_LEVELS = (
    (("lateral_ventricle", "third_ventricle"), 10),
    (("caudate", "hippocampus", "amygdala"), 50),
    (("cerebral_wm",), 60),
)
_SURE = 0.8
# The range of the standardised image: darker is air or masked, and brighter is a vessel or fat.
_DARKEST, _BRIGHTEST = 0.0, 1.4
# The nuclei that can be as bright as WM, and the priors between which they count whatever their brightness.
_PALE, _PALE_PRIORS = ("thalamus", "putamen", "pallidum"), (0.5, 0.85)
_Levels = tuple[float, float, float]
_STANDARD = (0.0, 0.5, 1.0)
# The correlation ignores contrast that is small beside the local mean, so this keeps it from following noise.
_PEDESTAL = np.float32(0.5)


@dataclass(frozen=True)
class Structures:
    """The structures in the middle of one brain.

    Attributes
    ----------
    mapping
        From MNI coordinates to positions in the scan, which are its indices times its spacing.
    memberships, grid
        The share of each of `network.CLASSES`, from 0 to 255, and their grid in MNI space.
    from_image
        False if the memberships are only the priors, as in a scan that is not T1-weighted.
    """

    mapping: Diffeomorphism
    memberships: NDArray[np.uint8]
    grid: Grid
    from_image: bool

    def box(self, target: Grid) -> Box:
        """The voxels of a grid in the scan that the structures can reach."""
        return _box_of(self.mapping, self.grid, target, 1.0)

    def of(self, *names: str) -> Volume:
        """The share of any of these classes, on `grid`."""
        chosen = [self.memberships[CLASSES.index(name)] for name in names]
        return np.stack(chosen).sum(0, np.float32) / np.float32(CERTAIN)

    def to_scan(self, maps: Volume, target: Grid) -> Volume:
        """Resample maps from `grid` to a grid in the scan. They are 0 beyond their own."""
        padded = np.pad(maps, [(0, 0)] * (maps.ndim - 3) + [(1, 1)] * 3)
        origin = tuple(np.subtract(self.grid.origin, self.grid.spacing).tolist())
        source = Grid(origin, self.grid.spacing, padded.shape[-3:])
        return self.mapping.to_moving(padded, source, target.affine, target.shape)

    def share(self, *names: str, target: Grid) -> Volume:
        """The share of any of these classes on a grid in the scan; 0 beyond the middle of the brain."""
        box = self.box(target)
        return uncrop(np.minimum(self.to_scan(self.of(*names), target[box]), 1), box, target.shape)


def fit_structures(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    atlas: Atlas,
    fit: TemplateFit,
    contrast: Contrast = "T1w",
    lesion: Mask | None = None,
) -> Structures:
    """Find the deep grey structures, and the ventricles, white matter and cortex next to them.

    Parameters
    ----------
    image
        A bias-corrected 3-D image, with axes that run right, anterior and superior.
    mask
        The brain, with or without the CSF around it.
    spacing
        Voxel size in mm.
    atlas, fit
        The template with the model of the anatomy, and its fit to this image.
    contrast
        The image's BIDS suffix. For any but T1w, the result is the model's priors where `fit` puts them.
    lesion
        A traced lesion. It is kept out of the registration, and filled from the template for the network.

    Returns
    -------
    Structures
        The memberships, and where they lie in the scan.
    """
    model, mapping = atlas.model, fit.diffeomorphism(atlas)
    grid, priors = model.deep.grid, np.stack([model.deep.of(name) for name in CLASSES])
    if contrast != "T1w":
        return Structures(mapping, _stored(priors), grid, from_image=False)
    native = Grid.of(image.shape, spacing)
    box = _box_of(mapping, _REGISTERED, native, _REACH_MM)
    part, brain = native[box], np.where(mask[box], image[box], np.float32(0))
    levels = tissue_levels(mapping.to_fixed(brain, part.affine, grid), priors)
    if levels is None:
        return Structures(mapping, _stored(priors), grid, from_image=False)
    template = model.template(_REGISTERED)
    template = standardise(template, tissue_levels(regrid(template, _REGISTERED, grid), priors) or _STANDARD)
    brain, sound = standardise(brain, levels), None
    if lesion is not None and lesion[box].any():
        brain = np.where(
            lesion[box], mapping.to_moving(template, _REGISTERED, part.affine, part.shape), brain
        )
        sound = 1 - lesion[box].astype(np.float32)
    smooth = mapping
    mapping = register(
        _with_grey(template),
        _with_grey(brain),
        fixed_grid=_REGISTERED,
        moving_grid=part,
        start=smooth,
        moving_weight=sound,
        schedule=_SCHEDULE,
    )
    seen = mapping.to_fixed(brain, part.affine, grid)
    # The closer fit finds purer tissue.
    seen = standardise(seen, tissue_levels(seen, priors) or _STANDARD)
    shares = _both_sides(seen, priors, model)
    _keep_pale_nuclei(shares, priors, grid, mapping, smooth)
    return Structures(mapping, _stored(shares), grid, from_image=True)


def tissue_levels(image: Volume, priors: Volume) -> _Levels | None:
    """The intensities of CSF, GM and WM in an image on the priors' grid; None unless they rise in turn."""
    csf, grey, white = (
        float(np.percentile(image[sum(priors[CLASSES.index(name)] for name in names) > _SURE], percentile))
        for names, percentile in _LEVELS
    )
    return (csf, grey, white) if csf < grey < white else None


def standardise(image: Volume, levels: _Levels) -> Volume:
    """Put CSF at 0, GM at 0.5 and WM at 1, linearly between them."""
    csf, grey, white = levels
    above = image - np.float32(grey)
    above /= np.where(above > 0, np.float32(2 * (white - grey)), np.float32(2 * (grey - csf)))
    return np.clip(above + np.float32(0.5), _DARKEST, _BRIGHTEST)


def _with_grey(image: Volume) -> Volume:
    """An image and its likeness to grey matter, which keeps a nucleus from sliding along a ramp to white."""
    return np.stack([image + _PEDESTAL, np.maximum(1 - 2 * np.abs(image - np.float32(0.5)), 0) + _PEDESTAL])


def _both_sides(image: Volume, priors: Volume, model: AnatomyModel) -> Volume:
    """Run the network on each hemisphere. The two meet at the midline's plane."""
    view, middle, weights = slice(HEMISPHERE_VOXELS), len(image) // 2, dict(model.weights)
    left, right = map_threads(
        lambda half: memberships(half[view], priors[:, view], weights), (image, image[::-1])
    )
    midline = (left[:, middle, None] + right[:, middle, None]) / 2
    return np.concatenate([left[:, :middle], midline, right[:, middle - 1 :: -1]], axis=1)


def _keep_pale_nuclei(
    shares: Volume, priors: Volume, grid: Grid, close: Diffeomorphism, smooth: Diffeomorphism
) -> None:
    """Take back from the WM, in place, what the smooth fit is sure belongs to a pale nucleus.

    Where a scan shows one as bright as WM, the close registration shrinks it to its darker part.
    """
    coarse, pale = grid[::2, ::2, ::2], [CLASSES.index(name) for name in _PALE]
    points = smooth.unmap_points(close.map_points(np.stack(np.meshgrid(*coarse.axes, indexing="ij"))))
    expected = sample_points(priors[pale], grid, regrid(points, coarse, grid))
    total, white = expected.sum(0), shares[CLASSES.index("cerebral_wm")]
    missing = np.clip(ramp(total, *_PALE_PRIORS) - shares[: len(NUCLEI)].sum(0), 0, white)
    white -= missing
    shares[pale] += expected * (missing / (total + np.float32(1e-6)))


def _stored(shares: Volume) -> NDArray[np.uint8]:
    return (shares * np.float32(CERTAIN) + np.float32(0.5)).astype(np.uint8)


def _box_of(mapping: Diffeomorphism, part: Grid, target: Grid, margin_mm: float) -> Box:
    """The voxels of a grid in the scan around a part of MNI space."""
    axes = [np.linspace(low, high, 12) for low, high in part.corners.T]
    points = mapping.map_points(np.stack(np.meshgrid(*axes, indexing="ij"))).reshape(3, -1)
    margin = margin_mm + np.array(target.spacing)
    return target.box_around(Grid.spanning([points.min(1) - margin, points.max(1) + margin], 1.0))
