from .images.nifti import Scan, load, load_mask
from .images.template import load_atlas, load_template

__all__ = ["Scan", "load", "load_atlas", "load_mask", "load_template"]
