"""Skull stripping by the deepbet package, an optional extra."""

from dataclasses import replace
from importlib.util import find_spec

from mrflow.algorithms.numerics.kernel import get_threads
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.strip.extraction import BrainExtraction, adopt_mask
from mrflow.algorithms.types import Contrast, Spacing, Volume
from mrflow.errors import MethodError, SetupError, UnusableScanError

_BRAIN_PROBABILITY = 0.5


def require_deepbet() -> None:
    """Say how to install deepbet if it is missing, without the seconds that importing it takes."""
    if find_spec("deepbet") is None:
        raise SetupError(
            "--skull-strip deepbet needs the optional extra mrflow[deepbet]. Install it with "
            '`pip install ".[deepbet]"` in a clone of mrflow, or use --skull-strip template.'
        )


def strip_deepbet(
    image: Volume, *, spacing: Spacing, atlas: Atlas, contrast: Contrast = "T1w"
) -> BrainExtraction:
    """Take the mask from deepbet's network (Fisch et al. 2024), and fit the template inside it.

    Parameters
    ----------
    image, spacing, atlas, contrast
        As for `strip_template`.

    Returns
    -------
    BrainExtraction
        The network's mask, and the template fitted inside it.
    """
    if contrast != "T1w":
        raise MethodError(f"deepbet was trained on T1w scans, not {contrast}. Use --skull-strip template.")
    require_deepbet()
    import torch
    from deepbet.bet import BrainExtraction as Network

    torch.set_num_threads(get_threads())
    network = Network(no_gpu=True)
    try:
        mask = network.postprocess(network.run_model(image.copy()) > _BRAIN_PROBABILITY)
    except (AssertionError, ValueError) as error:
        raise UnusableScanError("deepbet found no brain. Check that the image shows a whole head.") from error
    found = adopt_mask(image, mask=mask.astype(bool), spacing=spacing, atlas=atlas, contrast=contrast)
    return replace(found, method="deepbet")
