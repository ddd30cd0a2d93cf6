"""A person's change between visits in the subject's report, and everyone's in the group's table."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from mrflow.algorithms.longitudinal.change import MEASURED
from mrflow.io.derivatives.change import (
    Person,
    change_figure,
    change_file,
    checksum_results,
    subjects_with_change,
)
from mrflow.io.derivatives.ledger import read_record
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.reports.change_figures import MAP_COLOURS, MAP_LIMIT_PERCENT, MAP_SIGMA_MM
from mrflow.reports.page import data_uri, render
from mrflow.reports.table import write_tsv

_CHANGES = [f"change_{name}_percent" for name in MEASURED]
_NUMBERS = ("interval_years", *_CHANGES, "scale_drift_percent", "likeness")
_COLUMNS = (
    *("bids_name", "participant_id", "baseline", "status"),
    *_CHANGES,
    "interval_years",
    *(f"{key}_per_year" for key in _CHANGES),
    *("scale_drift_percent", "likeness", "ordered_by", "warnings"),
)
# Over less than about a month, a rate is only the noise multiplied.
_LEAST_YEARS_FOR_A_RATE = 0.075
_RUN_AGAIN = "Run the participant level with --longitudinal."
# A plot's axis reaches at least 1 %, so that noise does not fill it.
_AXIS_LIMITS_PERCENT = (1, 2, 5, 10, 20, 50, 100)


class _Plot(NamedTuple):
    title: str
    limit: float
    points: list[tuple[float, float, str]]
    """From 0 to 1 along time, from -1 to 1 upward, and what hovering says."""


def change_section(root: Path, subject: str) -> Markup:
    """The part of a subject's report on change; empty if none was measured.

    Parameters
    ----------
    root, subject
        The output folder, and the label without ``sub-``.
    """
    visits = _read_visits(root, subject)
    if len(visits) < 2:
        return Markup()
    measured = [visit for visit in visits if visit["change_brain_percent"] is not None]
    pictures = {
        kind: {
            visit["session"]: data_uri(path.read_bytes(), "jpg")
            for n, visit in enumerate(measured, 1)
            if (path := change_figure(root, subject, f"{kind}-{n}.jpg")).exists()
        }
        for kind in ("visit", "map")
    }
    titles = {
        key: " ".join(reversed(name.split("_"))).capitalize()
        for name, key in zip(MEASURED, _CHANGES, strict=True)
        if measured and all(visit[key] is not None for visit in measured)
    }
    plots = [_plot(title, key, measured) for key, title in titles.items()]
    values = {"visits": visits, "measured": measured, "titles": titles, "plots": plots, "pictures": pictures}
    legend = {"map_colours": MAP_COLOURS, "map_limit": MAP_LIMIT_PERCENT, "map_sigma": MAP_SIGMA_MM}
    return Markup(render("change.html", **values, **legend))


def write_change_table(root: Path, expected: Iterable[Person] = ()) -> Path | None:
    """Write ``group_change.tsv``, with a row for each visit but the baselines.

    Parameters
    ----------
    root
        The output folder.
    expected
        People whose visits get the status ``missing`` if they have no result.

    Returns
    -------
    Path or None
        The table; None, and no table, if no one has several visits.
    """
    rows = {subject: _read_visits(root, subject) for subject in subjects_with_change(root)}
    for person in expected:
        visits = rows.setdefault(person.subject, [])
        known = {visit["session"] for visit in visits}
        visits += [
            _missing(session.name, person.baseline, "This visit has not been compared.")
            for session in person.sessions
            if _session(session.name) not in known
        ]
    later = [
        visit | {"participant_id": f"sub-{subject}", "warnings": " ".join(visit["warnings"])}
        for subject in sorted(rows)
        for visit in rows[subject]
        if visit["bids_name"] != visit["baseline"]
    ]
    path = root / "group_change.tsv"
    if not later:
        path.unlink(missing_ok=True)
        return None
    write_tsv(path, _COLUMNS, later)
    return path


def _read_visits(root: Path, subject: str) -> list[dict[str, Any]]:
    """A person's visits, with each number finite or None. A damaged record costs only its own rows."""
    path = change_file(root, subject)
    try:
        return list(_visits_of(root, read_record(path))) if path.exists() else []
    except (KeyError, TypeError, ValueError, AttributeError):
        return [_missing(f"sub-{subject}", "", f"{path.name} is damaged.")]


def _visits_of(root: Path, record: dict[str, Any]) -> Iterator[dict[str, Any]]:
    baseline = record["baseline"]
    # Each visit is measured against all the others, so one that was processed again outdates them all.
    is_current = all(
        visit["results_sha256"]
        == checksum_results(read_record(ScanOutputs(root, visit["bids_name"]).qc_file))
        for visit in record["visits"]
    )
    for visit in record["visits"]:
        name = visit["bids_name"]
        if not is_current:
            yield _missing(name, baseline, "A scan's results have changed since the visits were compared.")
            continue
        numbers = {key: _number(visit.get(key)) for key in _NUMBERS}
        years = numbers["interval_years"] or 0
        rates = {
            f"{key}_per_year": None if value is None or years < _LEAST_YEARS_FOR_A_RATE else value / years
            for key, value in numbers.items()
            if key in _CHANGES
        }
        about = {"bids_name": name, "session": _session(name), "baseline": baseline}
        verdict = {"status": visit["status"], "warnings": [*map(str, visit["warnings"])]}
        yield about | verdict | numbers | rates | {"ordered_by": record["ordered_by"]}


def _missing(name: str, baseline: str, reason: str) -> dict[str, Any]:
    about = {"bids_name": name, "session": _session(name), "baseline": baseline, "ordered_by": None}
    return dict.fromkeys(_NUMBERS) | about | {"status": "missing", "warnings": [f"{reason} {_RUN_AGAIN}"]}


def _session(name: str) -> str:
    return next((entity for entity in name.split("_") if entity.startswith("ses-")), name)


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _plot(title: str, key: str, visits: list[dict[str, Any]]) -> _Plot:
    times = (
        [visit["interval_years"] for visit in visits] if visits[-1]["interval_years"] else range(len(visits))
    )
    largest = max(abs(visit[key]) for visit in visits)
    limit = next((limit for limit in _AXIS_LIMITS_PERCENT if limit >= largest), math.ceil(largest))
    points = [
        (time / (times[-1] or 1), visit[key] / limit, f"{visit['session']}: {visit[key]:+.2f} %")
        for time, visit in zip(times, visits, strict=True)
    ]
    return _Plot(title, limit, points)
