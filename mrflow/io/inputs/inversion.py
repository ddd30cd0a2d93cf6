"""Finding the second inversion of an MP2RAGE scan."""

import os
import re
from dataclasses import replace

from mrflow.io.derivatives.job import Job

_SECOND = re.compile(r"(.+)_inv-0*2(?:_part-mag)?_MP2RAGE\.nii(?:\.gz)?")


def attach_inversion(job: Job) -> Job:
    """Give a uniform image the magnitude of ``inv-2`` beside it, if exactly one has its entities."""
    folder = job.source.parent
    names = sorted(os.listdir(folder))  # noqa: PTH208
    seconds = {found[1]: name for name in names if (found := _SECOND.fullmatch(name))}
    wanted = job.source.name.rpartition("_")[0]
    # Only the inversions have a flip angle, and the uniform image may be named as a reconstruction.
    for ignored in ("flip|part", "flip|part|rec"):
        entities = re.compile(rf"_({ignored})-[^_]+")
        fitting = [
            name for stem, name in seconds.items() if entities.sub("", stem) == entities.sub("", wanted)
        ]
        if len(fitting) == 1:
            uri = job.source_uri.removesuffix(job.source.name) + fitting[0]
            return replace(job, inversion=folder / fitting[0], inversion_uri=uri)
    return job
