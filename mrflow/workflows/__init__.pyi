from .anatomical import init_anat_wf
from .longitudinal import init_longitudinal_wf
from .settings import Settings

__all__ = ["Settings", "init_anat_wf", "init_longitudinal_wf"]
