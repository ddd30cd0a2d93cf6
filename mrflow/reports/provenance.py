"""How a QC file says what ran. Its keys are flat, like the measures beside them."""

import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

from mrflow import __version__

_LIBRARIES = ("nipype", "nibabel", "numpy", "scipy", "numba", "nilearn", "scikit-image", "h5py")


def provenance(
    settings: Mapping[str, Mapping[str, Any]], *, mask_source: str | None = None
) -> dict[str, Any]:
    """The entries of a QC file from which the reports tell what ran.

    Parameters
    ----------
    settings
        For each stage, its ``method`` and that method's parameters.
    mask_source
        The ``method`` output of the skull strip.

    Examples
    --------
    >>> provenance({"denoise": {"method": "tv", "strength": 0.5}})["settings.denoise.strength"]
    0.5
    """
    libraries = (*_LIBRARIES, "deepbet") if mask_source == "deepbet" else _LIBRARIES
    software = [f"Python {platform.python_version()}", *map(_release, libraries)]
    flat = {f"settings.{stage}.{key}": v for stage, values in settings.items() for key, v in values.items()}
    return {"mrflow_version": __version__, "software": software, "mask_source": mask_source} | flat


def settings_used(record: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The settings that `provenance` put in a QC record, with the skull strip that really gave the mask."""
    settings: dict[str, dict[str, Any]] = {}
    for key, value in record.items():
        if key.startswith("settings."):
            stage, _, name = key.removeprefix("settings.").partition(".")
            settings.setdefault(stage, {})[name] = value
    if source := record.get("mask_source"):
        asked = settings.get("skull_strip", {}) if source != "supplied" else {}
        settings["skull_strip"] = asked | {"method": source}
    return settings


@cache
def _release(library: str) -> str:
    return f"{library} {version(library)}"
