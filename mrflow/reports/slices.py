"""Laying slices of a volume out on a sheet, with true aspect and the sides marked.

Slices are the scan's own, along the axes nearest to the anatomical ones: oblique planes would blur the noise
and the ringing that the reader is looking for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from mrflow.algorithms.numerics.kernel import kernel
from mrflow.algorithms.types import Spacing

SAGITTAL, CORONAL, AXIAL = range(3)
WIDTH = 1440
# Scalp and skull, so that the outline of the mask is seen against them.
_MARGIN_MM = 16.0
# Shares of the brain's extent. The middle sagittal slice would show only the falx.
_MOSAIC = {
    AXIAL: (0.16, 0.34, 0.52, 0.68, 0.85),
    CORONAL: (0.14, 0.32, 0.5, 0.67, 0.85),
    SAGITTAL: (0.17, 0.35, 0.54, 0.78),
}
_TWO_ROWS = (
    tuple((AXIAL, share) for share in _MOSAIC[AXIAL]),
    ((CORONAL, 0.32), (CORONAL, 0.55), (SAGITTAL, 0.32), (SAGITTAL, 0.54)),
)
_CENTRES = {AXIAL: 0.56, CORONAL: 0.53, SAGITTAL: 0.56}
_TALLEST = 640
_GAP = 6
_TEXT_COLOUR = "#c8c8c8"


class _Tile(NamedTuple):
    normal: int
    position_mm: float
    left: int
    top: int
    size: tuple[int, int]


class _Axis(NamedTuple):
    """One side of a tile: its first pixel in the field of view, and what each pixel from there shows."""

    first: int
    nearest: NDArray[np.int64]
    voxels: NDArray[np.int64]
    weights: NDArray[np.float32]


@dataclass(frozen=True)
class Sheet:
    """Where each slice goes. Volumes' axes run right, anterior and superior; the left is shown on the left.

    A region is its low and its high corner, in mm from the corner of the field of view.
    """

    spacing: Spacing
    view: NDArray[np.float64]
    tiles: Sequence[_Tile]
    shape: tuple[int, int]

    @classmethod
    def mosaic(cls, region: NDArray, spacing: Spacing) -> "Sheet":
        """A row each of axial, coronal and sagittal slices through a region."""
        rows = [[_at_share(region, normal, share) for share in shares] for normal, shares in _MOSAIC.items()]
        return cls.arrange(rows, region, spacing)

    @classmethod
    def two_rows(cls, region: NDArray, spacing: Spacing) -> "Sheet":
        """A row of axial slices through a region, and one of coronal and sagittal slices."""
        rows = [[_at_share(region, normal, share) for normal, share in row] for row in _TWO_ROWS]
        return cls.arrange(rows, region, spacing)

    @classmethod
    def three_planes(cls, region: NDArray, spacing: Spacing, width: int = WIDTH) -> "Sheet":
        """One slice in each plane, near the middle of a region."""
        row = [_at_share(region, normal, share) for normal, share in _CENTRES.items()]
        return cls.arrange([row], region, spacing, width=width)

    @classmethod
    def arrange(
        cls,
        rows: Sequence[Sequence[tuple[int, float]]],
        region: NDArray,
        spacing: Spacing,
        *,
        width: int = WIDTH,
        margin_mm: float = _MARGIN_MM,
    ) -> "Sheet":
        """Rows of slices through a region, each given by the axis across it and its position in mm."""
        view = region + np.array([[-margin_mm], [margin_mm]])
        extent = view[1] - view[0]
        widest = max(sum(np.delete(extent, normal)[0] for normal, _ in row) for row in rows)
        scale = min((width - 5 * _GAP) / widest, _TALLEST / extent.max())
        x, y, z = (max(int(length * scale), 1) for length in extent)
        sizes = {SAGITTAL: (y, z), CORONAL: (x, z), AXIAL: (x, y)}
        tiles, top = [], _GAP
        for row in rows:
            height = max(sizes[normal][1] for normal, _ in row)
            gap = (width - sum(sizes[normal][0] for normal, _ in row)) // len(row)
            left = gap // 2
            for normal, position in row:
                size = sizes[normal]
                tiles.append(_Tile(normal, position, left, top + (height - size[1]) // 2, size))
                left += size[0] + gap
            top += height + _GAP
        return cls(spacing, view, tiles, (top, width))

    def planes(self, volume: NDArray) -> list[NDArray]:
        """The volume's slices, one a tile."""
        planes = []
        for tile in self.tiles:
            index = np.clip(tile.position_mm // self.spacing[tile.normal], 0, volume.shape[tile.normal] - 1)
            planes.append(np.ascontiguousarray(np.moveaxis(volume, tile.normal, 0)[int(index)]))
        return planes

    def grey(self, planes: Sequence[NDArray], low: float, high: float) -> NDArray[np.uint8]:
        """The sheet with `low` black and `high` white. Beyond the field of view it is black."""
        sheet = np.zeros(self.shape, np.uint8)
        gain = 255 / (high - low) if high > low else 0
        for plane, top, left, down, across in self._placed(planes):
            levels = np.ascontiguousarray(plane, np.float32)
            _paint(levels, float(low), float(gain), *down[2:], *across[2:], sheet, top, left)
        return sheet

    def region(self, planes: Sequence[NDArray]) -> NDArray[np.bool_]:
        """The sheet of a mask, with the voxels' corners rounded."""
        return self.grey(planes, 0, 1) > 127

    def labels(self, planes: Sequence[NDArray]) -> NDArray:
        """The sheet of a label image: each pixel has the label of the voxel that it lies in."""
        sheet = np.zeros(self.shape, planes[0].dtype)
        for plane, top, left, down, across in self._placed(planes):
            tile = plane.take(down.nearest, 1).T.take(across.nearest, 1)
            sheet[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
        return sheet

    def marked(self, pixels: NDArray[np.uint8]) -> Image.Image:
        """A sheet as a picture, with letters for left and right, or anterior and posterior."""
        picture = Image.fromarray(pixels)
        for x, y, anchor, text in self._letters():
            write(picture, (x, y), text, anchor=anchor)
        return picture

    def _letters(self) -> Iterator[tuple[int, int, str, str]]:
        for tile in self.tiles:
            first, last = "PA" if tile.normal == SAGITTAL else "LR"
            yield tile.left + 14, tile.top + 10, "lt", first
            yield tile.left + tile.size[0] - 14, tile.top + 10, "rt", last
            if tile.normal == SAGITTAL:
                side = "left" if tile.position_mm < self.view[:, 0].mean() else "right"
                yield tile.left + 32, tile.top + 10, "lt", f"({side})"

    def _placed(self, planes: Sequence[NDArray]) -> Iterator[tuple[NDArray, int, int, _Axis, _Axis]]:
        """Each plane with its corner on the sheet, and its axes down and across it."""
        for tile, plane in zip(self.tiles, planes, strict=True):
            (left, bottom), (right, top) = np.delete(self.view / self.spacing, tile.normal, axis=1).tolist()
            down = _axis(top, bottom, tile.size[1], plane.shape[1])
            across = _axis(left, right, tile.size[0], plane.shape[0])
            yield plane, tile.top + down.first, tile.left + across.first, down, across


def write(picture: Image.Image, at: tuple[float, float], text: str, *, anchor: str) -> None:
    """Put light text on a picture."""
    stamp, (left, top) = _stamp(text, anchor)
    # The shadow keeps it legible on scalp.
    for colour, shift in (("black", 1), (_TEXT_COLOUR, 0)):
        picture.paste(colour, (round(at[0]) + left + shift, round(at[1]) + top + shift), stamp)


def _at_share(region: NDArray, normal: int, share: float) -> tuple[int, float]:
    return normal, region[0, normal] + share * np.ptp(region[:, normal])


@lru_cache(32)
def _axis(start: float, stop: float, pixels: int, voxels: int) -> _Axis:
    """How `pixels` show a line of `voxels` from `start` to `stop`, which are in voxels from its edge."""
    step = (stop - start) / pixels
    centres = start + (np.arange(pixels) + 0.5) * step
    covered = np.flatnonzero((centres >= 0) & (centres < voxels))
    # An image that is thinner than a pixel still gets one.
    covered = covered if covered.size else np.abs(centres).argmin(0, keepdims=True)
    centres = centres[covered].clip(0, voxels - 0.5)
    # Keys' (1981) cubic kernel, widened where a pixel holds several voxels.
    width = max(abs(step), 1)
    reach = int(np.ceil(2 * width))
    taps = np.floor(centres - 0.5).astype(int)[:, None] + np.arange(1 - reach, 1 + reach)
    distance = np.minimum(np.abs(taps + 0.5 - centres[:, None]) / width, 2)
    inner, outer = (1.5 * distance - 2.5) * distance**2 + 1, -0.5 * (distance - 1) * (distance - 2) ** 2
    weights = np.where(distance < 1, inner, outer).astype(np.float32)
    weights /= weights.sum(1, keepdims=True)
    return _Axis(int(covered[0]), centres.astype(int), taps.clip(0, voxels - 1), weights)


@kernel
def _paint(
    plane: NDArray[np.float32],
    low: float,
    gain: float,
    down: NDArray[np.int64],
    down_weights: NDArray[np.float32],
    across: NDArray[np.int64],
    across_weights: NDArray[np.float32],
    sheet: NDArray[np.uint8],
    top: int,
    left: int,
) -> None:
    """Window a plane and resample it on to the sheet, in a fraction of the time that Pillow takes."""
    black, white = np.float32(0), np.float32(255)
    levels = np.empty(plane.shape, np.float32)
    for i in range(plane.shape[0]):
        for j in range(plane.shape[1]):
            levels[i, j] = min(max(np.float32((plane[i, j] - low) * gain + 0.5), black), white)
    turned = np.empty((plane.shape[1], len(across)), np.float32)
    column, row = np.empty(plane.shape[1], np.float32), np.empty(len(across), np.float32)
    for x in range(len(across)):
        _mix_rows(levels, across[x], across_weights[x], column)
        for j in range(column.size):
            turned[j, x] = column[j]
    for y in range(len(down)):
        _mix_rows(turned, down[y], down_weights[y], row)
        pixels = sheet[top + y, left:]
        for x in range(row.size):
            pixels[x] = np.uint8(min(max(row[x], black), white))


@kernel
def _mix_rows(source: NDArray, rows: NDArray, weights: NDArray, total: NDArray) -> None:
    for k in range(total.size):
        total[k] = 0
    for n in range(0, rows.size, 2):
        first, second, a, b = source[rows[n]], source[rows[n + 1]], weights[n], weights[n + 1]
        for k in range(total.size):
            total[k] += a * first[k] + b * second[k]


@lru_cache(64)
def _stamp(text: str, anchor: str) -> tuple[Image.Image, tuple[int, int]]:
    """Text as a mask, and the offset of its corner from the anchor."""
    left, top, right, bottom = _font().getbbox(text, anchor=anchor)
    stamp = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(stamp).text((-left, -top), text, fill=255, font=_font(), anchor=anchor)
    return stamp, (left, top)


@cache
def _font() -> Any:
    return ImageFont.load_default(17)
