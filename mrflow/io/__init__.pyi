from .images.atlases import find_atlas
from .images.nifti import Scan, load, load_mask
from .images.template import load_atlas, load_template
from .images.templateflow import find_space
from .images.transforms import load_transform

__all__ = [
    "Scan",
    "find_atlas",
    "find_space",
    "load",
    "load_atlas",
    "load_mask",
    "load_template",
    "load_transform",
]
