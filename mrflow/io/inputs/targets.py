"""The output spaces and atlases that a run asks for."""

from collections.abc import Sequence

from mrflow.io.derivatives.naming import Target
from mrflow.io.images.atlases import find_atlases
from mrflow.io.images.templateflow import find_spaces
from mrflow.stages import stages_for


def find_targets(output_spaces: Sequence[str], atlases: Sequence[str]) -> tuple[Target, ...]:
    """Find and check their files. A `SetupError` says how to fetch any that is missing."""
    return (
        *(Target("space", s.name, s.resolution, s.checksum, s) for s in find_spaces(output_spaces)),
        *(Target("atlas", a.name, None, a.checksum, a) for a in find_atlases(atlases)),
    )


def targets_for(suffix: str, targets: Sequence[Target]) -> tuple[Target, ...]:
    """Those that apply to scans with this BIDS suffix: one that is not segmented has no parcels."""
    return tuple(target for target in targets if any(stages_for(suffix, target.per)))
