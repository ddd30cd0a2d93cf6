"""A synthetic head with known truth: the template's brain inside CSF, skull, scalp and a neck."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur, resize
from mrflow.algorithms.registration.atlas import Template
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.simulate import add_rician_noise, smooth_field
from mrflow.algorithms.types import Contrast, Labels, Mask, Spacing, Volume

# GM, WM, CSF, bone, scalp and muscle.
_INTENSITIES = {
    "T1w": (105, 150, 40, 15, 180, 85),
    "T2w": (85, 60, 200, 12, 90, 40),
    "PDw": (135, 110, 150, 15, 130, 95),
    "FLAIR": (150, 115, 25, 12, 140, 70),
}
_FIELD_OF_VIEW_MM = np.array([192.0, 228.0, 204.0])
_CENTRE_MNI = np.array([0.0, -17.0, -2.0])
# The template is larger than the average adult brain.
_ADULT_SCALE = 0.91
# Where each layer ends, in mm from the template's brain.
_CSF_MM, _BONE_MM, _SCALP_MM = 1.5, 7.5, 13.5
_SAMPLE_MM = 1.5
_DISTANCE_GRID_MM = 3
_PAD = 10


@dataclass(frozen=True)
class Phantom:
    """A synthetic scan and its truth. The axes run right, anterior and superior.

    Attributes
    ----------
    image
        The scan: `clean` times `field`, with Rician noise of level `sigma`.
    mask
        The brain with the CSF around it.
    fractions
        GM, WM and CSF, stacked on the first axis. They sum to 1 in the mask and are 0 outside.
    to_mni
        The matrix from voxel indices to the template's coordinates.
    """

    image: Volume
    clean: Volume
    field: Volume
    sigma: float
    mask: Mask
    fractions: Volume
    spacing: Spacing
    to_mni: NDArray[np.float64] | None = None

    @property
    def labels(self) -> Labels:
        """The largest fraction of each voxel: 1 GM, 2 WM, 3 CSF."""
        return ((self.fractions.argmax(0) + 1) * self.mask).astype(np.uint8)

    @property
    def affine(self) -> NDArray[np.float64]:
        """A NIfTI affine that puts the origin in the middle of the grid."""
        affine = np.diag([*self.spacing, 1.0])
        affine[:3, 3] = -(np.array(self.image.shape) - 1) / 2 * self.spacing
        return affine


def make_phantom(
    template: Template,
    *,
    spacing: float | Spacing = 2.0,
    contrast: Contrast = "T1w",
    noise: float = 0.03,
    field_span: float = 0.3,
    variation: float = 1.0,
    seed: int = 0,
) -> Phantom:
    """Make a head. Its anatomy is the template's, so it flatters every method that uses the template.

    Parameters
    ----------
    template
        From `mrflow.io.load_template`.
    spacing
        The voxel size in mm: one value, or one an axis.
    contrast
        Sets the tissues' intensities. In a T1w, GM is 105, WM 150 and CSF 40.
    noise
        The noise level, as a share of the brightest brain tissue.
    field_span
        The range of the field over the brain: 0.4 is from 0.8 to 1.2.
    variation
        At 1 the head turns by up to 6 degrees, moves by up to 3 mm and changes size by up to 4 % on each
        axis. At 0 every seed gives the same anatomy.
    seed
        Picks the pose, the size, the field and the noise.

    Examples
    --------
    >>> from mrflow.io import load_template
    >>> make_phantom(load_template(), spacing=6.0).image.shape
    (32, 38, 34)
    """
    voxel = np.broadcast_to(np.asarray(spacing, float), 3)
    shape = np.round(_FIELD_OF_VIEW_MM / voxel).astype(int)
    samples = np.ceil(voxel / _SAMPLE_MM).astype(int)
    to_mni = _pose(shape * samples, voxel / samples, variation, seed)
    tissues = np.stack([resize(t, tuple(shape)) for t in _tissues(template, to_mni, tuple(shape * samples))])

    intensities = _INTENSITIES[contrast]
    clean = np.einsum("t,t...->...", np.array(intensities, np.float32), tissues)
    mask = tissues[:3].sum(0) > 0.5
    # What little bone a voxel of the mask holds counts as CSF.
    fractions = np.stack([tissues[0], tissues[1], np.maximum(1 - tissues[0] - tissues[1], 0)]) * mask
    field = smooth_field(mask.shape, span=field_span, mask=mask, seed=seed)
    sigma = noise * max(intensities[:3])
    image = add_rician_noise(clean * field, sigma=sigma, seed=seed)
    pose = _pose(shape, voxel, variation, seed)
    return Phantom(image, clean, field, sigma, mask, fractions, tuple(voxel.tolist()), pose)


def _pose(shape: NDArray, voxel: NDArray, variation: float, seed: int) -> NDArray[np.float64]:
    """The matrix from voxel indices to MNI coordinates."""
    turn, shift, growth = variation * np.random.default_rng(seed).uniform(-1, 1, (3, 3))
    pitch, roll, yaw = 6 * turn
    matrix = np.diag(1 / (_ADULT_SCALE * (1 + 0.04 * growth))) @ rotation((-pitch, roll, -yaw)).T * voxel
    offset = _CENTRE_MNI + 3 * shift - matrix @ (shape - 1) / 2
    return np.vstack([np.column_stack([matrix, offset]), [0, 0, 0, 1]])


def _distances(template: Template) -> tuple[Volume, Volume, NDArray[np.float64]]:
    """Signed distances to the brain and to the neck and face, on a coarse grid; and that grid's origin."""
    step, grid = _DISTANCE_GRID_MM, (float(_DISTANCE_GRID_MM),) * 3
    origin = np.array(template.origin) - step * _PAD
    brain = np.pad(template.t1[::step, ::step, ::step] > 0, _PAD)
    x, y, z = np.ix_(*(o + step * np.arange(n) for o, n in zip(origin, brain.shape, strict=True)))
    neck = ((x / 58) ** 2 + ((y + 28) / 62) ** 2 < 1) & (z < -20)
    face = (x / 60) ** 2 + ((y - 30) / 55) ** 2 + ((z + 60) / 65) ** 2 < 1
    to_brain, to_body = (
        blur(
            ndimage.distance_transform_edt(~part, grid) - ndimage.distance_transform_edt(part, grid), 3, grid
        )
        for part in (brain, neck | face)
    )
    return to_brain, to_body, origin


def _tissues(template: Template, to_mni: NDArray, shape: tuple[int, ...]) -> list[Volume]:
    """The shares of GM, WM, CSF, bone, scalp and muscle at each sample."""

    def sample(volume: Volume, origin: NDArray, step: float) -> Volume:
        return warp(
            volume, Grid(tuple(origin), (step,) * 3, volume.shape), Grid.of(shape, (1.0,) * 3), to_mni
        )

    def within(distance: Volume, limit: float) -> Volume:
        return np.clip(0.5 + (limit - distance) / _SAMPLE_MM, 0, 1)

    *coarse, origin = _distances(template)
    to_brain, to_body = (sample(distance, origin, _DISTANCE_GRID_MM) for distance in coarse)
    gm, wm = (sample(tissue, np.array(template.origin), 1) for tissue in (template.gm, template.wm))
    # The maps are averages over many people; one person's tissues have sharp borders.
    sharp = np.square(np.square(np.stack([gm, wm, np.maximum(1 - gm - wm, 0)])))
    cavity, skull, scalp = (within(to_brain, limit) for limit in (_CSF_MM, _BONE_MM, _SCALP_MM))
    head = np.maximum(scalp, within(to_body, 0))
    muscle = np.minimum(head - skull, within(to_body, -6))
    return [*(sharp * (cavity / sharp.sum(0))), skull - cavity, head - skull - muscle, muscle]
