"""Turning sheets of slices into small files. Outlines are transparent layers, which a reader can hide."""

import zlib
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Unless WebP is named here, Pillow loads every format to find it, which takes as long as the drawing.
from PIL import Image, ImageColor, WebPImagePlugin


def outline(labels: NDArray) -> NDArray[np.bool_]:
    """The pixels of a mask or a label image that differ from the one above or to the left."""
    # scikit-image's find_boundaries takes 14 times as long, and SciPy's erosion 4 times.
    edge = np.zeros(labels.shape, bool)
    edge[1:] = labels[1:] != labels[:-1]
    edge[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return edge


def layer(regions: Sequence[NDArray[np.bool_]], colours: Sequence[str], opacity: int = 255) -> bytes:
    """Regions painted one over another on a transparent ground, as PNG."""
    indices = np.zeros(regions[0].shape, np.uint8)
    for index, region in enumerate(regions, 1):
        np.maximum(indices, region * np.uint8(index), out=indices)
    return png(indices, colours, opacity)


def png(indices: NDArray[np.uint8], colours: Sequence[str], opacity: int = 255) -> bytes:
    """A layer that is transparent at index 0, and has the first colour at index 1."""
    picture = Image.fromarray(indices)
    picture.putpalette([0, 0, 0, *(level for colour in colours for level in ImageColor.getrgb(colour))])
    alpha = bytes([0, *[opacity] * len(colours)])
    return _encode(picture, "PNG", transparency=alpha, compress_type=zlib.Z_RLE)


def jpeg(picture: Image.Image, quality: int = 80) -> bytes:
    """A picture as JPEG, which is the quickest to write."""
    return _encode(picture, "JPEG", quality=quality)


def webp(picture: Image.Image, **options: int) -> bytes:
    """A picture as WebP, which is the smallest."""
    return _encode(picture, WebPImagePlugin.WebPImageFile.format, **options)


def _encode(picture: Image.Image, kind: str, **options: Any) -> bytes:
    content = BytesIO()
    picture.save(content, kind, **options)
    return content.getvalue()
