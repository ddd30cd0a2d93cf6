import os
import shutil

import pytest

from mrflow.algorithms.quality.assess import measure_quality
from mrflow.algorithms.quality.verdict import judge
from mrflow.io.atomic import write_atomically, write_json
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.io.images.template import load_atlas
from mrflow.reports.figures import draw_figures
from mrflow.reports.provenance import provenance
from mrflow.stages import stages_for


@pytest.fixture(scope="session")
def figures(processed):
    return draw_figures(processed, atlas=load_atlas())


@pytest.fixture(scope="session")
def record(processed):
    settings = {stage.name: {"method": stage.default} for stage in stages_for("T1w")}
    measures = measure_quality(processed, atlas=load_atlas())
    return judge(measures) | provenance(settings, mask_source="template")


@pytest.fixture
def publish(tmp_path, record, figures):
    """A function that leaves a scan's results in `tmp_path`, with some entries of its record changed."""

    def write(name, changes=None, pictures=("thumbnail.webp",)):
        scan = ScanOutputs(tmp_path, name)
        write_json(scan.qc_file, record | (changes or {}))
        for picture in pictures:
            write_atomically(scan.figure(picture), figures[picture])
        return scan

    return write


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("MRFLOW_REQUIRE_BROWSER") else pytest.skip)(
            "chromium is not installed"
        )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def faults():
    return []


@pytest.fixture
def page(browser, faults):
    """A page that must end without an error, and without a request for anything but local files."""
    page = browser.new_page(offline=True)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on(
        "request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url)
    )
    yield page
    page.close()
    assert faults == []
