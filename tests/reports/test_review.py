"""The group report's review, in a real browser."""

import shutil

import pytest

from mrflow.algorithms.quality.catalogue import failed
from mrflow.io.text import read_table
from mrflow.reports import review
from mrflow.reports.group import write_group_report
from mrflow.reports.ratings import Rating, read_ratings

NOTE = '=HYPERLINK("x") </script><b id="injected"> sieu é'
WORST_FIRST = ["sub-a+b_T1w", "sub-3_T1w", "sub-2_T1w", "sub-1_T1w"]


@pytest.fixture
def open_report(tmp_path, publish, figures, page):
    for n in (1, 2, 3):
        publish(f"sub-{n}_T1w", {"snr_wm": 20.0 - n, "input_sha256": "abc"}, figures)
    publish("sub-a+b_T1w", failed(["It is empty."]), ())

    def visit(**options):
        report = write_group_report(tmp_path, expected=["sub-new_T1w"], **options).report
        page.goto(report.as_uri())
        return report

    return visit


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def save(page):
    with page.expect_download() as download:
        page.locator(".save:visible").last.click()
    return download.value.path()


def widths(page):
    return page.locator("#stage img:visible").evaluate_all(
        "all => Promise.all(all.map(image => image.decode().then(() => image.naturalWidth)))"
    )


def test_a_study_is_rated_by_keyboard_and_the_ratings_come_back(tmp_path, open_report, page):
    open_report()
    press(page, "r")
    assert "It is empty." in page.inner_text("#review-reasons")
    seen = [page.inner_text("#review-name")]
    press(page, "n")
    page.keyboard.type(NOTE)
    for keys in (["Enter", "e"], ["U"], ["ArrowRight"]):
        press(page, *keys)
        seen.append(page.inner_text("#review-name"))
    press(page, "i", "Control+e")
    assert seen == WORST_FIRST

    page.reload()
    assert page.locator(".progress").first.inner_text() == "3 of 4 rated, 3 not saved to a file"
    assert NOTE in page.inner_text("#scans")
    assert page.locator("#injected").count() == 0
    press(page, "r")
    assert page.inner_text("#review-name") == "sub-2_T1w"
    file = save(page)
    assert page.locator(".progress").first.inner_text() == "3 of 4 rated"
    assert read_table(file)[-1]["note"] == f"'{NOTE}"
    ratings = read_ratings(file)
    assert ratings == {
        "sub-1_T1w": ("include", ""),
        "sub-3_T1w": ("unsure", ""),
        "sub-a+b_T1w": ("exclude", NOTE),
    }

    page.evaluate("localStorage.clear()")
    open_report(ratings=ratings)
    assert page.locator("#injected").count() == 0
    assert save(page).read_bytes() == file.read_bytes()
    assert read_table(tmp_path / "group_T1w.tsv")[-1]["note"] == f"'{NOTE}"


def test_the_newer_of_the_browsers_and_the_files_rating_stands(open_report, page):
    open_report()
    press(page, "r", "e", "e", "e")
    ratings = read_ratings(save(page))
    press(page, "ArrowLeft", "u", "ArrowLeft", "ArrowLeft", "c")
    edited = {"sub-a+b_T1w": Rating("include"), "sub-1_T2w": Rating("unsure", "-1")}
    open_report(ratings=ratings | edited)
    assert read_ratings(save(page)) == edited | {"sub-2_T1w": Rating("unsure")}


def test_another_study_or_image_gets_none_of_the_ratings(tmp_path, open_report, publish, page):
    report = open_report()
    press(page, "r", "e", "e")
    page.goto(shutil.copy(report, tmp_path / "other.html").as_uri())
    assert page.locator("#scans .exclude").count() == 0
    publish("sub-3_T1w", {"input_sha256": "another"})
    page.goto(write_group_report(tmp_path).report.as_uri())
    assert list(read_ratings(save(page))) == ["sub-a+b_T1w"]


def test_the_search_chooses_the_scans_and_a_held_key_rates_one(open_report, page):
    open_report(ratings={"sub-2_T1w": Rating("unsure"), "sub-1_T1w": Rating("unsure")})
    page.locator("#search").press_sequentially("unsure")
    assert not page.is_visible("#review")
    page.click("#start")
    assert page.inner_text("#position") == "Scan 1 of 2"
    page.keyboard.down("e")
    page.keyboard.down("e")
    page.keyboard.up("e")
    assert read_ratings(save(page)) == {"sub-1_T1w": ("unsure", ""), "sub-2_T1w": ("exclude", "")}


def test_a_browser_without_storage_says_so_and_still_saves(open_report, page):
    page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full'); }")
    open_report()
    press(page, "r", "e")
    assert page.is_visible("#review .unstored")
    assert list(read_ratings(save(page))) == ["sub-a+b_T1w"]


def test_the_pictures_are_large_and_in_the_file(tmp_path, open_report, page):
    for name in ("overview.webp", "overview-outlines.png"):  # As release 0.1.0 left a scan.
        (tmp_path / "sub-2" / "figures" / f"sub-2_T1w_{name}").unlink()
    open_report()
    for subject in tmp_path.glob("sub-*/"):
        shutil.rmtree(subject)
    page.locator("#scans img").first.click()
    assert (page.inner_text("#review-name"), widths(page)) == ("sub-3_T1w", [1080, 1080])
    assert page.locator("#stage").bounding_box()["height"] > 0.6 * page.viewport_size["height"]
    press(page, "ArrowRight")
    assert (page.inner_text("#views [aria-pressed=true]"), widths(page)) == ("Tissues", [1440, 1440])
    press(page, "ArrowDown", "o", "ArrowRight")
    assert (page.inner_text("#views [aria-pressed=true]"), widths(page)) == ("Mask", [1440])
    shots = []
    for _ in range(5):
        shots.append(page.locator("#stage").screenshot())
        press(page, "z")
    assert (len(set(shots)), shots[-1]) == (4, shots[0])


def test_past_the_pages_room_pictures_come_from_the_folder(tmp_path, open_report, page, faults, monkeypatch):
    monkeypatch.setattr(review, "FIRST_VIEWS_BYTES", 1)
    monkeypatch.setattr(review, "ALL_VIEWS_BYTES", 1)
    assert open_report().read_text().count('<script id="picture-') == 2
    shutil.rmtree(tmp_path / "sub-1")
    press(page, "r", "ArrowRight", "ArrowRight")
    assert widths(page) == [1080, 1080]
    press(page, "ArrowRight")
    page.get_by_text("open the page in the output folder").wait_for()
    assert widths(page) == [216]
    assert all("ERR_FILE_NOT_FOUND" in fault for fault in faults)
    page.goto("about:blank")
    faults.clear()
