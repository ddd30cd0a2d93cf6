"""Carrying an atlas to a scan, and fitting its parcels to the scan's grey matter."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.morphology import grow
from mrflow.algorithms.registration.resample import voxel_sizes
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine
from mrflow.algorithms.types import Mask

# Registration leaves cortex up to about its own thickness away from where an atlas has it.
_REACH_MM = 4.0
# FreeSurfer's codes of the left cortex, the right cortex and the cerebellum. The rest is a fourth part.
_BRAIN_PARTS = ((3,), (42,), (7, 8, 46, 47))
# A parcel belongs to each part that holds this share of it. One that spans both hemispheres has half in each.
_LEAST_SHARE = 0.3
# The share of a parcel that may lie beyond the field of view: an atlas reaches a little past the brain.
_MOST_CUT = 0.03
# A face of the image cuts the brain where it has this area of parcels; a tight crop leaves less. The warp
# squeezes what is missing into the tissue next to it, so parcels within this distance are lost too.
_MOST_CONTACT_MM2, _SQUEEZED_MM = 300.0, 10.0


def fit_parcels(
    grey: Mask,
    *,
    affine: NDArray,
    transform: Diffeomorphism,
    labels: NDArray[np.uint16],
    labels_affine: NDArray,
    regions: NDArray | None = None,
) -> NDArray[np.uint16]:
    """Give each grey-matter voxel the parcel that it falls in, or else the nearest within 4 mm.

    Parameters
    ----------
    grey, affine
        The scan's voxels that hold grey matter, and the matrix from their indices to world coordinates.
    transform
        The mapping from the atlas's world coordinates to the scan's.
    labels, labels_affine
        The atlas, with 0 for the background, and its matrix.
    regions
        The scan's structures, with FreeSurfer's codes. With them no parcel spreads to the other hemisphere,
        or between the cortex, the cerebellum and the deep structures.

    Returns
    -------
    ndarray
        The parcels on the scan's grid; 0 outside `grey` and where none is near.
    """
    parcels = np.zeros(grey.shape, np.uint16)
    if not grey.any():
        return parcels
    points = transform.unmap_points(apply_affine(affine, np.array(np.nonzero(grey), np.float32)))
    # The border of zeros stands for everything beyond the atlas's grid.
    padded = np.pad(labels, 1)
    nearest = np.rint(apply_affine(np.linalg.inv(labels_affine), points)).astype(np.int32) + 1
    found = padded.ravel()[np.ravel_multi_index(tuple(nearest), padded.shape, mode="clip")]

    parts = np.zeros(found.shape, np.uint8)
    if regions is not None:
        structures = regions[grey]
        for number, codes in enumerate(_BRAIN_PARTS, 1):
            parts[np.isin(structures, codes)] = number
    sizes, outside = np.bincount(found, minlength=int(labels.max()) + 1), found == 0
    for part in np.unique(parts[outside]):
        belongs = np.bincount(found[parts == part], minlength=sizes.size) >= _LEAST_SHARE * np.maximum(
            sizes, 1
        )
        belongs[0] = False
        strays = outside & (parts == part)
        found[strays] = _nearest_labels(points[:, strays], labels, belongs[labels], labels_affine)
    parcels[grey] = found
    return parcels


def find_cut_off(
    parcels: NDArray[np.uint16],
    *,
    affine: NDArray,
    transform: Diffeomorphism,
    labels: NDArray[np.uint16],
    labels_affine: NDArray,
) -> set[int]:
    """The parcels that the field of view cuts off, from the result and the arguments of `fit_parcels`."""
    labelled = labels > 0
    points = transform.map_points(apply_affine(labels_affine, np.array(np.nonzero(labelled), np.float32)))
    indices = np.rint(apply_affine(np.linalg.inv(affine), points))
    beyond = ((indices < 0) | (indices >= np.reshape(parcels.shape, (3, 1)))).any(0)
    sizes, lost = np.bincount(labels[labelled]), np.bincount(labels[labelled], beyond)
    is_cut, spacing = lost > _MOST_CUT * sizes, voxel_sizes(affine)
    for axis, direction in product(range(3), (1, -1)):
        planes = np.moveaxis(parcels, axis, 0)[::direction]
        if np.count_nonzero(planes[0]) * np.prod(spacing) / spacing[axis] > _MOST_CONTACT_MM2:
            near = planes[: int(np.ceil(_SQUEEZED_MM / spacing[axis]))]
            part, whole = (np.bincount(each[each > 0], minlength=sizes.size) for each in (near, parcels))
            is_cut |= part > _MOST_CUT * whole
    return set(np.flatnonzero(is_cut).tolist())


def _nearest_labels(points: NDArray, labels: NDArray, allowed: Mask, affine: NDArray) -> NDArray:
    """The label of the nearest allowed voxel within reach of each point, or 0."""
    from scipy.spatial import KDTree

    surface = allowed & grow(np.pad(~allowed, 1, constant_values=True))[1:-1, 1:-1, 1:-1]
    positions = np.argwhere(surface) @ affine[:3, :3].T + affine[:3, 3]
    tree = KDTree(positions, balanced_tree=False, compact_nodes=False)
    return np.append(labels[surface], 0)[tree.query(points.T, distance_upper_bound=_REACH_MM)[1]]
