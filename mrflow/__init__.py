"""Skull stripping, bias correction, denoising, segmentation and QC of structural brain MRI."""

import os

__version__ = "0.2.0"
# Nipype asks a telemetry server for its version unless these are set before it is imported.
os.environ["NIPYPE_NO_ET"] = "1"
os.environ["NO_ET"] = "1"
