"""The command that reproduces the papers' tables, on a small stand-in for BrainWeb."""

import re
import tomllib
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from benchmarks.brainweb import BrainWeb, field_error, tissue_dice
from benchmarks.papers import antonelli, moreno
from benchmarks.papers.__main__ import main
from benchmarks.tables import table
from mrflow.workflows.settings import Settings

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Tubes of WM, GM, CSF and skull, as long as the slices that Antonelli 2025 names need."""
    folder = tmp_path_factory.mktemp("brainweb")
    x, y, z = np.indices((28, 28, 100))
    ring = np.digitize(np.hypot(x - 13.5, y - 13.5), [5, 9, 12])
    volumes = {
        "labels_crisp": np.array([3, 2, 1, 7])[ring] * np.isin(z, [59, 63, 90, 99]),
        "clean_t1": np.array([150, 110, 45, 10])[ring],
        "field_rf20": 0.9 + z / 600 + x / 600,
    }
    for name, volume in volumes.items():
        nb.save(nb.Nifti1Image(volume.astype(np.float32), np.eye(4)), folder / f"{name}.nii.gz")
    return folder


def rows(markdown):
    return [line.strip("| ").split(" | ") for line in markdown.splitlines() if re.match(r"\| \d", line)]


def test_table_formats_figures_and_refuses_a_ragged_row():
    assert table("abcd", [["x", 7, 0.12345, (1.0, np.nan)]]).splitlines() == [
        "| a | b | c | d |",
        "| --- | --- | --- | --- |",
        "| x | 7 | 0.123 | 1.000 / n/a |",
    ]
    with pytest.raises(ValueError, match="does not fit"):
        table("ab", [["x"]])


def test_a_scan_has_the_noise_and_the_field_asked_for(folder):
    brainweb = BrainWeb(folder)
    field = brainweb.field(0.4)
    assert (field[brainweb.mask].min(), field[brainweb.mask].max()) == pytest.approx((0.8, 1.2))
    assert (brainweb.scan(0.05, 0.4) - brainweb.t1 * field)[brainweb.mask].std() == pytest.approx(
        7.5, rel=0.05
    )
    assert [brainweb.t1[brainweb.labels == n].mean() for n in (1, 2, 3)] == [110, 150, 45]
    assert field_error(3 * field, field, brainweb.mask) == pytest.approx(0, abs=1e-4)


def numbers(cell):
    return np.array(re.split(" / | to ", cell), float)


def print_tables(paper, folder, capsys, published, count):
    """The rows by their first cell, once the first `count` have proved to begin as the manual's do."""
    main([str(folder), "--paper", paper])
    printed = capsys.readouterr().out
    documented = [row[:published] for row in rows((DOCS / "papers.md").read_text())]
    first = rows(printed)[:count]
    assert len(first) == count and all(row[:published] in documented for row in first)
    assert min(numbers(row[3]).min() for row in first[:3]) > 0.9
    return {row[0]: row[1:] for row in (line.strip("| ").split(" | ") for line in printed.splitlines())}


def test_antonellis_tables_tell_the_admm_from_the_cartoon(folder, capsys, monkeypatch):
    monkeypatch.setattr(antonelli, "_SEEDS", 1)
    printed = print_tables("antonelli", folder, capsys, published=3, count=9)
    assert numbers(printed["cartoon filter and k-means alone"][2])[0] == 0
    assert numbers(printed["the whole method"][2])[0] > 0


def test_morenos_tables_show_the_solver_from_other_starts(folder, capsys):
    printed = print_tables("moreno", folder, capsys, published=2, count=5)
    assert numbers(printed["random"][0]).min() > 98


def test_a_missing_volume_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([str(tmp_path), "--paper", "moreno"])
    assert "has no labels_crisp.nii.gz" in capsys.readouterr().err


def documented_settings(paper):
    return tomllib.loads(re.search(r"```toml\n(.*?)```", (DOCS / f"papers/{paper}.md").read_text(), re.S)[1])


def test_the_documented_settings_are_the_measured_ones():
    config = documented_settings("antonelli")
    for name, method in antonelli.SEGMENTERS.items():
        assert config["segment"][name.lower()] == method.keywords
    assert (
        antonelli.PUBLISHED_FIELD.items() <= Settings.resolve(config, bias="segmic2t").stages["bias"].items()
    )
    convex = Settings.resolve(documented_settings("moreno")).stages["segment"]
    assert (moreno.MODEL | moreno.SCHEDULE).items() <= convex.items()


@pytest.mark.parametrize("method", antonelli.SEGMENTERS)
def test_the_manuals_table_3_is_what_the_method_gives(method, shared_data):
    """Reaching the published Dice would prove little: the solvers' starting points reach it too."""
    brainweb = BrainWeb(shared_data / "brainweb")
    field = brainweb.field(0.4)
    found = np.mean(
        [antonelli.Problem.of(brainweb, field, 91, 0.09, n).solve(method)[0] for n in range(5)], 0
    )
    row = next(row for row in rows((DOCS / "papers.md").read_text()) if row[:2] == ["9 %, 40 %", method])
    assert found == pytest.approx(numbers(row[3]), abs=0.002)
    assert (found > antonelli.TABLE_3[0.09, 0.4][method][0] - 0.02).all()


def test_moreno_reaches_the_published_dice_from_a_random_start(shared_data):
    brainweb = BrainWeb(shared_data / "brainweb")
    image = (brainweb.scan(0.05, 0.2) * brainweb.mask)[..., 78]
    found = moreno.segment_slice(image, moreno.starts(image.shape)["random"])
    dice = tissue_dice(found, brainweb.labels[..., 78], (0, 1, 2, 3))
    assert (np.sort(dice) > np.sort(moreno.PUBLISHED[0.05, 0.2][0])).all()
