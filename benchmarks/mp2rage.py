"""MP2RAGE scans simulated from the sequence's equations, and what mrflow measures in them.

python -m benchmarks.mp2rage DATA/brainweb FOLDER
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import nibabel as nb
import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms import smooth_field
from mrflow.app.commands import scan

TISSUES = ("gm", "wm", "csf", "bone", "fat", "muscle")
# Proton density, less what has decayed by the echo.
_DENSITY = np.array([0.8, 0.7, 1.0, 0.03, 0.9, 0.7])
_INVERSION_EFFICIENCY = 0.96
_STORED_RANGE = 4095


class Protocol(NamedTuple):
    """Times are in seconds and angles in degrees. `t1` has a value for each of `TISSUES`."""

    cycle: float
    inversions: tuple[float, float]
    flips: tuple[float, float]
    t1: tuple[float, ...]
    field_span: float
    pulses: int = 160
    pulse_spacing: float = 0.0065


PROTOCOLS = {
    "3T": Protocol(5.0, (0.7, 2.5), (4, 5), (1.35, 0.81, 4.0, 0.4, 0.38, 1.4), field_span=0.6),
    "7T": Protocol(6.0, (0.8, 2.7), (4, 5), (1.92, 1.15, 4.4, 0.5, 0.55, 1.9), field_span=1.2),
}


def signals(protocol: Protocol) -> NDArray:
    """Each tissue's signed signal at the two inversion times, in the steady state (Marques et al. 2010)."""
    t1, half, flips = np.array(protocol.t1), protocol.pulses // 2, np.radians(protocol.flips)
    block = protocol.pulses * protocol.pulse_spacing
    first, second = protocol.inversions

    def relax(mz: NDArray, time: float) -> NDArray:
        return 1 + (mz - 1) * np.exp(-time / t1)

    mz, found = np.ones_like(t1), np.empty((2, len(t1)))
    for _ in range(10):
        mz = -_INVERSION_EFFICIENCY * mz
        for n, wait in enumerate((first - block / 2, second - first - block)):
            mz = relax(mz, wait)
            for pulse in range(protocol.pulses):
                if pulse == half:
                    found[n] = mz * np.sin(flips[n])
                mz = relax(mz * np.cos(flips[n]), protocol.pulse_spacing)
        mz = relax(mz, protocol.cycle - second - block / 2)
    return found * _DENSITY


def simulate(
    fractions: NDArray, protocol: Protocol, *, snr: float = 50.0, channels: int = 1, seed: int = 0
) -> tuple[NDArray, NDArray, NDArray]:
    """The uniform image, from 0 to 4095, and the magnitudes of the two inversions.

    `fractions` stacks the shares of `TISSUES`. `snr` is that of white matter in the second inversion. With
    several `channels`, their products and squares are summed, which makes the air grey and less speckled.
    """
    rng, levels = np.random.default_rng(seed), signals(protocol)
    brain = fractions[:2].sum(0) > 0.5
    field = smooth_field(brain.shape, span=protocol.field_span, mask=brain, seed=seed)
    clean = np.tensordot((levels * snr / levels[1, 1]).astype(np.float32), fractions, 1) * field
    product, power = np.zeros_like(field), np.zeros_like(clean)
    # Only one real part holds signal, whatever the coils' weights and phases: turning noise changes nothing.
    for part in range(2 * channels):
        noisy = rng.standard_normal(clean.shape, np.float32) + (clean if part == 0 else 0)
        product += noisy[0] * noisy[1]
        power += noisy**2
    return np.rint((product / power.sum(0) + 0.5) * _STORED_RANGE), *np.sqrt(power)


def _brainweb(folder: Path) -> tuple[NDArray, NDArray]:
    source = folder / "sourcedata"
    crisp = nb.load(source / "labels_crisp.nii.gz")
    codes = np.asarray(crisp.dataobj)
    brain = [nb.load(source / f"fuzzy_{t}.nii.gz").get_fdata(dtype=np.float32) / 255 for t in TISSUES[:3]]
    rest = np.maximum(1 - sum(brain), 0)
    # Glial matter counts as grey, and skin and connective tissue as muscle.
    brain[0] += rest * (codes == 8)
    others = [rest * np.isin(codes, kinds) for kinds in ([7], [4], [1, 2, 3, 5, 6, 9])]
    return np.stack([*brain, *others]), crisp.affine


def main(brainweb: Path, folder: Path) -> None:
    """Print the volumes of BrainWeb's head under each protocol, against the truth."""
    fractions, affine = _brainweb(brainweb)
    truth = fractions[:2].sum((1, 2, 3), dtype=float) / 1000
    folder.mkdir(parents=True, exist_ok=True)
    rows = ["| field | inv-2 | GM, % | WM, % |", "|---|---|---|---|"]
    for name, channels in {"3T": 1, "7T": 8}.items():
        uniform, _, second = simulate(fractions, PROTOCOLS[name], channels=channels)
        for image, file in ((uniform, "uniform.nii"), (second, "second.nii")):
            nb.save(nb.Nifti1Image(image, affine), folder / file)
        for used, options in {"yes": ["--inversion", str(folder / "second.nii")], "no": []}.items():
            output = folder / f"{name}-{used}"
            scan.main([str(folder / "uniform.nii"), str(output), "-m", "UNIT1", *options])
            record = json.loads(next(output.rglob("*_desc-qc_UNIT1.json")).read_text())
            volumes = np.array([record.get(f"volume_{t}_ml") for t in TISSUES[:2]], float)
            errors = " | ".join(f"{error:+.1f}" for error in 100 * (volumes / truth - 1))
            rows.append(f"| {name} | {used} | {errors} |")
    print(*rows, sep="\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
