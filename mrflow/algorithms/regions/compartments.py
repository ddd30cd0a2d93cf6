"""Which part of the brain a voxel's tissue belongs to, and which space its CSF, whatever its intensity."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from mrflow.algorithms.numerics.grid import Grid, bounding_box, regrid
from mrflow.algorithms.numerics.morphology import dilate, erode, grow_within
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.regions.network import CLASSES
from mrflow.algorithms.regions.structures import Structures
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.types import Volume

_Groups = Mapping[str, tuple[str, ...]]
# The first of each table is what a voxel is unless it is one of the others.
TISSUE_PARTS: _Groups = {
    "cerebrum": ("cerebral_wm", "cerebral_cortex"),
    "cerebellum": ("cerebellar_wm", "cerebellar_cortex"),
    "brainstem": ("brainstem",),
    "ventral_dc": ("ventral_dc",),
}
CSF_SPACES: _Groups = {
    "csf": ("csf", "vein"),
    "lateral_ventricle": ("lateral_ventricle", "choroid"),
    "inferior_horn": ("inferior_horn",),
    "third_ventricle": ("third_ventricle",),
    "fourth_ventricle": ("fourth_ventricle",),
}
# Where no prior of a table reaches, a faint wide blur of each picks the nearest.
_SPREAD_MM, _SPREAD_WEIGHT, _SPREAD_VOXEL_MM = 3.0, 0.02, 4.0
_TINY = np.float32(1e-6)
# The network sees little at the edge of its view, and hands over to the priors across this width.
_HANDOVER_MM = 4.0
# Where it gives a table's classes less than this together, their ratios mean nothing.
_LEAST_TOTAL = 0.02
# A wide ventricle is followed this far beyond its prior, through CSF that is thicker than a leak in its wall.
_FOLLOW_MM, _LEAK_MM, _WALL_MM, _SOLID_CSF = 20.0, 1.0, 2.0, 0.7


def divide(groups: _Groups, structures: Structures, atlas: Atlas, fit: TemplateFit, grid: Grid) -> Volume:
    """The chance of each group on a grid in the scan, given that a voxel belongs to one of them."""
    priors = np.stack([atlas.model.prior(*names) for names in groups.values()])
    wide = Grid.spanning(atlas.grid.corners, _SPREAD_VOXEL_MM)
    spread = blur(regrid(priors, atlas.grid, wide), _SPREAD_MM, wide.spacing)
    priors += np.float32(_SPREAD_WEIGHT) * regrid(spread, wide, atlas.grid)
    priors[0] += _TINY
    chances = fit.resample(priors / priors.sum(0), atlas, grid)

    box = structures.box(grid)
    known = [name for name, names in groups.items() if names[0] in CLASSES]
    maps = [structures.of(*(name for name in groups[group] if name in CLASSES)) for group in known]
    *found, trust = structures.to_scan(np.stack([*maps, _trust(structures.grid)]), grid[box])
    _refine(dict(zip(groups, chances[:, *box], strict=True)), dict(zip(known, found, strict=True)), trust)
    return chances


def _trust(grid: Grid) -> Volume:
    x, y, z = (ramp(np.minimum(axis - axis[0], axis[-1] - axis), 0.0, _HANDOVER_MM) for axis in grid.axes)
    return x[:, None, None] * y[:, None] * z


def _refine(shares: Mapping[str, Volume], found: Mapping[str, Volume], trust: Volume) -> None:
    """Blend what the network found into the priors' shares, in place.

    It counts the cerebellum and the fourth ventricle with the first group, which the priors then divide.
    """
    first = next(iter(shares))
    lumped = [first, *(name for name in shares if name not in found)]
    total = reduce(np.add, found.values()) + _TINY
    trust = trust * ramp(total, 0.0, _LEAST_TOTAL)
    shares[first][...] += _TINY
    scale = found[first] / sum(shares[name] for name in lumped)
    for name, share in shares.items():
        share += trust * ((share * scale if name in lumped else found[name]) / total - share)


def follow_ventricles(spaces: Mapping[str, Volume], csf: Volume, structures: Structures, grid: Grid) -> None:
    """Give the lateral ventricles, in place, the horns that reach further than the template's fit.

    Only CSF beyond the network's view can join them: within it, they open into the cisterns.
    """
    inside = (spaces["lateral_ventricle"] > 0.5) & (csf > _SOLID_CSF)
    if not inside.any():
        return
    box = bounding_box(inside, round(_FOLLOW_MM / min(grid.spacing)))
    beyond = structures.to_scan(_trust(structures.grid), grid[box]) < 1
    core = erode(csf[box] > _SOLID_CSF, _LEAK_MM, grid.spacing)
    seeds = core & inside[box]
    added = grow_within(seeds, core & beyond, _FOLLOW_MM, grid.spacing) & ~seeds
    added = dilate(added, _WALL_MM, grid.spacing) & beyond
    spaces["lateral_ventricle"][box][added] += spaces["csf"][box][added]
    spaces["csf"][box][added] = 0
