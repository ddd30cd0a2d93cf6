"""The built wheel, away from the checkout."""

import os
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import distributions
from pathlib import Path

import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import mrflow

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def files_of(package):
    return {path.relative_to(package) for path in package.rglob("*.*") if "__pycache__" not in path.parts}


def test_wheel_holds_the_whole_package_and_nothing_else(installed):
    assert {path.name for path in installed.iterdir()} == {"mrflow", f"mrflow-{mrflow.__version__}.dist-info"}
    assert files_of(installed / "mrflow") == files_of(ROOT / "mrflow")
    assert list(installed.glob("mrflow/reports/templates/*.html"))
    assert list(installed.glob("*.dist-info/licenses/LICENSE"))
    (notice,) = installed.glob("*.dist-info/licenses/NOTICE")
    assert "Copyright (C) 1993" in notice.read_text(encoding="utf-8")


def test_wheel_makes_a_report_outside_the_checkout(installed, write_bids, tmp_path):
    write_bids(tmp_path / "data")
    # Compiling every kernel again would take half a minute.
    (installed / "mrflow/algorithms/numerics/__pycache__").symlink_to(
        ROOT / "mrflow/algorithms/numerics/__pycache__"
    )
    program = """if True:
        import sys
        from importlib.metadata import distribution
        import mrflow
        assert mrflow.__file__.startswith(sys.argv.pop(1))
        commands = {point.name: point.load() for point in distribution("mrflow").entry_points}
        sys.exit(commands["mrflow"]())
    """
    command = [sys.executable, "-B", "-c", program, installed, "data", "out", "participant"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(installed)}, check=True)
    assert "sub-01" in (tmp_path / "out/sub-01.html").read_text()


def test_image_pins_satisfy_every_dependency():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for text in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        requirement = Requirement(text)
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
    # The libraries' own needs are known only for the versions that are installed.
    for library in distributions():
        if pins.get(canonicalize_name(library.name)) == library.version and sys.version_info[:2] == (3, 11):
            needs = [Requirement(text) for text in library.requires or ()]
            needed = {
                canonicalize_name(r.name) for r in needs if not r.marker or r.marker.evaluate({"extra": ""})
            }
            assert needed <= pins.keys(), library.name


def test_both_recipes_copy_what_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for name in (*project["license-files"], project["readme"]):
        assert f"!{name}\n" in (ROOT / ".dockerignore").read_text()
        assert f"{name} /src/{name}\n" in (ROOT / "bids_app/mrflow.def").read_text()


def test_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == mrflow.__version__
