"""Estimate the model of the anatomy, ``mrflow/data/anatomy.npz``, from label maps.

    python -m training.fit_anatomy LABEL_MAPS

``LABEL_MAPS`` holds the folders ``subcortical`` and ``whole-head`` that ``mrflow/data/CREDITS.md`` describes.
No scan is used. It needs PyTorch, and about 40 minutes of one core.
"""

import argparse
import logging
from pathlib import Path

import numpy as np

from mrflow.algorithms.anatomy.model import CERTAIN
from mrflow.algorithms.regions import network
from mrflow.io.images.model import MODEL_FILE, save_model
from mrflow.io.images.template import load_atlas
from training.deep import complete, traced_in_template
from training.groupwise import target_centroids
from training.label_maps import CLASSES, HEAD_CODES, TRACED_CODES, read_label_map
from training.network import STEPS, train
from training.simulation import DEEP, deep_priors
from training.whole_head import fit_head, head_priors

_NOT_STORED = ("unlabelled", "soft_tissue", "skin")


def main() -> None:
    """Estimate the priors of the whole head, those of the middle of the brain, and then the network."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("label_maps", type=Path)
    parser.add_argument("--steps", type=int, default=STEPS, help="training steps of the network")
    parser.add_argument("--out", type=Path, default=MODEL_FILE)
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    heads, traced = (
        [read_label_map(path, codes) for path in sorted((options.label_maps / folder).glob("*.nii.gz"))]
        for folder, codes in (("whole-head", HEAD_CODES), ("subcortical", TRACED_CODES))
    )
    if not (heads and traced):
        parser.error(f"{options.label_maps} must hold .nii.gz maps in both whole-head and subcortical.")

    atlas = load_atlas()
    logging.info("Fitting the template to %d heads", len(heads))
    head = head_priors(heads, [fit_head(each, atlas) for each in heads], atlas.grid)

    logging.info("Aligning %d traced maps", len(traced))
    centres, aligned = target_centroids(head, atlas.grid), traced_in_template(traced, head, atlas.grid)
    maps = [complete(each, heads[n % len(heads)], centres) for n, each in enumerate(aligned)]
    deep = np.rint(deep_priors(maps) * CERTAIN) / np.float32(CERTAIN)

    for weights in train(maps, deep[:, : network.HEMISPHERE_VOXELS], options.steps):
        save_model(
            options.out,
            weights,
            head=(atlas.grid, {n: p for n, p in zip(CLASSES, head, strict=True) if n not in _NOT_STORED}),
            deep=(DEEP, dict(zip(network.CLASSES, deep, strict=True))),
        )


if __name__ == "__main__":
    main()
