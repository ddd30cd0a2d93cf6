"""Both reports in a real browser."""

import numpy as np
import pytest

from mrflow.algorithms.quality.catalogue import failed
from mrflow.reports.group import write_group_report
from mrflow.reports.subject import write_subject_report

MARKUP = '</script><b id="injected">&amp;"'


@pytest.fixture
def group(tmp_path, publish, page):
    for n in range(1, 13):
        publish(f"sub-{n}_T1w", {"cjv": 3.0 if n == 7 else 0.6 - n / 100})
    publish("sub-a+b_T1w", failed([MARKUP]), ())
    for label in ("3", "7", "a+b"):
        write_subject_report(tmp_path, label)
    rows = [f"participant_id\t{MARKUP}", *(f"sub-{n}\t{MARKUP if n % 2 else 'B'}" for n in range(1, 12))]
    (tmp_path / "participants.tsv").write_text("\r\n".join(rows), encoding="utf-16")
    summary = write_group_report(
        tmp_path, expected=["sub-new_T1w"], participants=tmp_path / "participants.tsv"
    )
    page.goto(summary.report.as_uri())
    return page


def listed(page):
    return [name[4:-4] for name in page.locator("#scans .name:visible").all_inner_texts()]


def test_the_subject_report_shows_its_pictures_and_switches_them(tmp_path, publish, figures, page):
    changes = {"status": "warn", "warnings": [MARKUP], "input_uri": MARKUP, "settings.bias.x": MARKUP}
    publish("sub-01_T1w", changes, figures)
    page.goto(write_subject_report(tmp_path, "01").as_uri())
    assert page.evaluate("[...document.images].every(image => image.src.startsWith('data:'))")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert MARKUP in page.inner_text("#summary")
    assert page.locator("#injected").count() == 0

    viewer = page.locator(".viewer", has_text="Correction and denoising")
    layer = viewer.locator("img[data-layer]:visible")
    assert layer.get_attribute("alt") == "Denoised"
    viewer.get_by_role("button", name="Residual").click()
    assert layer.get_attribute("alt") == "Residual"
    viewer.locator(".layers").click()
    assert layer.get_attribute("alt") == "Denoised"
    viewer.get_by_role("button", name="Input").click()
    assert layer.count() == 0

    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_the_group_table_sorts_and_searches(group):
    assert listed(group)[:3] == ["a+b", "new", "7"]
    cjv = group.get_by_role("button", name="CJV")
    cjv.click()
    assert listed(group)[:2] == ["12", "11"]
    cjv.click()
    assert listed(group)[:2] + listed(group)[-2:] == ["7", "1", "a+b", "new"]
    group.get_by_role("button", name="Scan").click()
    assert listed(group)[:3] == ["1", "2", "3"]
    group.fill("#search", "outlier")
    assert listed(group) == ["7"]


def test_rows_and_points_open_their_reports(group):
    for link, subject in [
        (group.get_by_role("link", name="sub-a+b_T1w"), "sub-a+b"),
        (group.locator(".outlier"), "sub-7"),
    ]:
        link.click()
        group.wait_for_url("**/sub-*.html*")
        assert group.inner_text("h1") == subject
        assert group.locator("section:target").count() == 1
        group.go_back()


def test_participants_colour_the_plots_and_markup_stays_text(group):
    group.select_option("#colour", label=MARKUP)
    assert sorted(group.locator("#legend .key").all_inner_texts()) == [MARKUP, "B", "n/a"]
    fills = (
        group.locator(".plot")
        .first.locator("circle")
        .evaluate_all("all => all.map(c => c.getAttribute('fill'))")
    )
    assert sorted(map(fills.count, set(fills))) == [1, 5, 6]
    assert MARKUP in group.inner_text("#scans")
    assert group.locator("#injected").count() == 0


def test_a_large_group_is_paged_and_sampled(tmp_path, publish, page):
    for n in range(600):
        publish(f"sub-{n}_T1w", {"cjv": 9.0 if n == 599 else 0.5 + n / 6000}, ())
    page.goto(write_group_report(tmp_path).report.as_uri())
    assert (listed(page)[0], len(listed(page))) == ("599", 50)
    page.click("#more")
    assert len(listed(page)) == 100
    page.get_by_role("button", name="CJV").click()
    assert listed(page)[0] == "0"
    page.get_by_role("link", name="Distributions").click()
    page.wait_for_selector(".plot")
    assert 0 < page.locator(".plot").first.locator("circle").count() <= 250
    assert page.locator(".outlier").count() == 1
    assert page.is_visible("#sampled")


def test_a_volume_is_plotted_against_a_column_raw_or_as_a_share(tmp_path, publish, page):
    for n, skull in enumerate([1000, 1250, 2000, None, 1500]):
        publish(f"sub-{n}_T1w", {"volume_hippocampus_left_ml": 3 + n, "volume_intracranial_ml": skull})
    rows = ["participant_id\tsex\tscore\tage", "0\tF\t1\t20", "1\tM\t1\t30,5", "2\tF\t1\t89+", "3\tF\t1\t50"]
    (tmp_path / "participants.tsv").write_text("\n".join(rows))
    page.goto(write_group_report(tmp_path, participants=tmp_path / "participants.tsv").report.as_uri())
    assert page.locator("#against option").all_inner_texts() == ["score", "age"]

    def assert_plotted(ages, volumes):
        circles = page.locator("#scatter circle")
        x, y = np.transpose(
            circles.evaluate_all("all => all.reverse().map(c => [c.cx.baseVal.value, c.cy.baseVal.value])")
        )
        np.testing.assert_allclose((x - x[0]) / np.ptp(x), np.subtract(ages, 20) / np.ptp(ages), atol=1e-4)
        np.testing.assert_allclose(
            (y[0] - y) / np.ptp(y), np.subtract(volumes, volumes[0]) / np.ptp(volumes), atol=1e-4
        )
        assert page.locator("#scatter title").last.text_content() == f"sub-0_T1w: {volumes[0]} at age 20"

    page.select_option("#volume", label="Left hippocampus")
    assert_plotted([20, 30.5, 89, 50], [3, 4, 5, 6])
    page.select_option("#unit", index=1)
    assert_plotted([20, 30.5, 89], [0.3, 0.32, 0.25])
    assert "without a number for age: 1. Scans without an intracranial volume: 1." in page.inner_text(
        "#plotted"
    )
