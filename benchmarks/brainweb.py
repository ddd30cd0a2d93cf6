"""BrainWeb's simulated brain (Collins et al. 1998; Kwan et al. 1999), and scans made from it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nb
import numpy as np

from mrflow.algorithms.measures import coefficient_of_variation, dice
from mrflow.algorithms.simulate import add_rician_noise, rescale_field
from mrflow.algorithms.types import Labels, Mask, Volume
from mrflow.errors import InputError

GM, WM, CSF = 1, 2, 3
WHITE_MATTER = 150.0
"""Pure white matter in the T1, of which BrainWeb's noise levels are shares."""
# From BrainWeb's ten codes. Glial matter, 8, counts as grey.
_TISSUE_OF_CODE = np.array([0, CSF, GM, WM, 0, 0, 0, 0, GM, 0], np.uint8)


@dataclass(frozen=True)
class BrainWeb:
    """A folder of 1 mm NIfTI volumes, each read on first use. Axial slices are ``volume[..., k]``."""

    folder: Path
    spacing = (1.0, 1.0, 1.0)

    def read(self, name: str) -> Volume:
        """The volume ``name.nii.gz``, from the folder or from its ``sourcedata``."""
        for folder in (self.folder, self.folder / "sourcedata"):
            if (path := folder / f"{name}.nii.gz").is_file():
                return np.ascontiguousarray(nb.Nifti1Image.load(path).get_fdata(dtype=np.float32))
        raise InputError(f"{self.folder} has no {name}.nii.gz. docs/papers.md lists the files needed.")

    @cached_property
    def t1(self) -> Volume:
        """The whole head, without noise or field."""
        return self.read("clean_t1")

    @cached_property
    def t2(self) -> Volume:
        """The brain alone, without noise or field."""
        return self.read("clean_t2_brain")

    @cached_property
    def pd(self) -> Volume:
        """The brain alone, without noise or field."""
        return self.read("clean_pd_brain")

    @cached_property
    def labels(self) -> Labels:
        """The true tissues: 1 GM, 2 WM, 3 CSF."""
        return _TISSUE_OF_CODE[self.read("labels_crisp").astype(np.uint8)]

    @cached_property
    def mask(self) -> Mask:
        """The three tissues together."""
        return self.labels > 0

    @cached_property
    def _pattern(self) -> Volume:
        return self.read("field_rf20")

    def field(self, span: float) -> Volume:
        """BrainWeb's field with another range over the brain: 0.4 is its "40 %"."""
        return rescale_field(self._pattern, span=span, mask=self.mask)

    def scan(self, noise: float, span: float, *, seed: int = 0) -> Volume:
        """The T1 times ``field(span)``, with Rician noise: 0.05 is BrainWeb's "5 %"."""
        return add_rician_noise(self.t1 * self.field(span), sigma=noise * WHITE_MATTER, seed=seed)


def tissue_dice(found: Labels, true: Labels, order: tuple[int, ...] = (GM, WM, CSF)) -> list[float]:
    """Dice's overlap for each label of `order`."""
    return [dice(found == label, true == label) for label in order]


def field_error(found: Volume, true: Volume, mask: Mask) -> float:
    """The coefficient of variation of the ratio of found to true field in the mask, in percent."""
    return 100 * coefficient_of_variation(found[mask] / true[mask])
