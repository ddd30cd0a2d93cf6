"""Reading QC files back. One that is damaged costs its own scan, never the report."""

import math
from typing import Any

from mrflow.algorithms.quality.catalogue import MEASURES, failed
from mrflow.errors import InputError
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.io.text import read_json

STATUSES = ("fail", "warn", "missing", "pass")
"""Worst first. ``missing`` is the reports' word for a scan without a result."""


def read_result(scan: ScanOutputs) -> dict[str, Any]:
    """A scan's QC record, with a status, a list of warnings, and each measure a finite number or None."""
    try:
        record = read_json(scan.qc_file)
    except InputError as error:
        return missing(f"{error} Run the participant level again.")
    if record.get("status") not in ("pass", "warn", "fail") or not isinstance(record.get("warnings"), list):
        return missing(f"{scan.qc_file} has no status or no warnings. Run the participant level again.")
    record["warnings"] = [str(sentence) for sentence in record["warnings"]]
    return record | {name: _number(record.get(name)) for name in MEASURES}


def missing(reason: str) -> dict[str, Any]:
    """The record that stands for a scan without a result."""
    return failed([reason]) | {"status": "missing"}


def _number(value: Any) -> float | None:
    return value if type(value) in (int, float) and math.isfinite(value) else None
