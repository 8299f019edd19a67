"""The interactive page, in headless Chromium."""

import json
import re
import shutil

import pytest

from ahtbd_hpc.cli import plot
from ahtbd_hpc.core.events import Doubt
from ahtbd_hpc.results.page import document, previews
from tests.results.fakes import FakeSystem, checkpoint, command, grid, hostile, parabola, point, write
from tests.results.waves import simulated_wave, travelling_waves

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens the page of some results. It must log no error, and ask for no other file."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.endswith(".html") or faults.append(request.url))

    def open_page(*results):
        output = results[0].with_suffix(".html")
        assert command(plot, *results, "-o", output) == 0
        page.goto(output.as_uri())
        return page

    yield open_page
    page.close()
    assert not faults


def centre(page, selector):
    box = page.locator(selector).first.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def ticks(page):
    return page.locator("#diagram .tick").all_text_contents()


def test_click_step_zoom_and_choose_the_measure(tmp_path, visit):
    page = visit(write(tmp_path / "r.h5"))
    assert page.locator("#diagram .stable").count() == 1 and "did not converge" in page.inner_text("#warnings")
    fold = centre(page, "[data-id=LP1]")
    page.mouse.click(*fold)
    assert page.inner_text("#details h2") == "LP1: fold" and page.locator("#details image").count() == 2
    assert page.inner_text("#eigenvalues") == "0, −1 ± 2i" and page.locator("#spectrum circle").count() == 3
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#values") == "lam = 0.9375, s = 0.25, twice = 0.5"
    assert "1 unstable eigenvalue" in page.inner_text("#details")

    whole = ticks(page)
    page.mouse.wheel(0, -400)
    page.wait_for_function("() => ranges[0][0] > 0.5")
    assert ticks(page) != whole and centre(page, "[data-id=LP1]") == pytest.approx(fold, abs=20)
    before = centre(page, "[data-id=LP1]")
    page.mouse.down()
    page.mouse.move(fold[0] - 100, fold[1] + 30)
    page.mouse.up()
    assert centre(page, "[data-id=LP1]") == pytest.approx((before[0] - 100, before[1] + 30), abs=10)
    page.click("#reset")
    assert ticks(page) == whole
    page.select_option("#measure", "twice")
    assert "−2" in ticks(page) and "−2" not in whole


def test_several_results_with_profiles_slices_and_missing_solutions(tmp_path, visit):
    line = write(tmp_path / "line.h5", FakeSystem(spaces={"u": grid(1000)}), store="special")
    page = visit(line, write(tmp_path / "cube.h5", FakeSystem(spaces={"u": grid(3, 4, 5)})))
    assert page.locator("#details .field .curve").count() == 2
    page.keyboard.press("ArrowLeft")
    assert "did not store" in page.inner_text("#details")
    page.click("#details button")
    page.mouse.click(*centre(page, "[data-id=LP1]"))
    assert "cube" in page.inner_text("#details") and page.locator("#details image").count() == 6


@pytest.mark.parametrize("text", ["</script></title><img src=x onerror=alert(1)><!--$data", "__proto__"])
def test_names_stay_text(tmp_path, visit, text):
    page = visit(hostile(tmp_path / "r.h5", text))
    page.click("#special tbody tr")
    assert page.title() == page.inner_text("h1") == page.input_value("#measure") == text
    assert page.inner_text("#details h2") == f"{text}: {text}" and page.locator("img").count() == 0


def test_a_long_run_is_thinned_evenly(tmp_path, monkeypatch):
    monkeypatch.setattr(document, "PREVIEW_BYTES", 50_000)
    system = FakeSystem(spaces={"u": grid(300)})
    command(plot, write(tmp_path / "r.h5", system, parabola(system, steps=200)), "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    [result] = json.loads(re.search('type="application/json">(.*?)</script>', page)[1])["results"]
    shown = sorted(int(name[2:]) for name in result["previews"] if name != "LP1")
    assert len(page) < 120_000 and "LP1" in result["previews"] and len(result["branches"][0]["spectra"]) == 200
    assert max(later - earlier for earlier, later in zip(shown, [*shown[1:], 200])) <= 17


def test_it_opens_on_the_first_special_point_and_tells_each_kind_of_doubt_once(tmp_path, visit):
    system = FakeSystem()
    doubts = [Doubt(f"a residual of {step}.5e-3 remains", 1, point(system, step).parameter) for step in (0, 2, 3)]
    events = [*parabola(system), *doubts, doubts[0], Doubt("the search was cut short"), checkpoint(system, 9)]
    page = visit(write(tmp_path / "r.h5", system, events))
    assert page.inner_text("#details h2") == "LP1: fold"
    assert page.inner_text("#warnings summary") == "5 doubts, of 3 kinds" and page.locator("#warnings li").count() == 3
    assert page.inner_text("#warnings").count("a residual") == 1 and page.locator("#diagram .doubt").count() == 4
    page.click("#warnings li:has-text('and 2 more like it') button", click_count=2)
    assert page.inner_text("#details .warning") == "a residual of 2.5e-3 remains"
    page.mouse.click(*centre(page, "#diagram .doubt"))
    assert page.inner_text("#details h2") == "Branch 1, point 7" and "not converge" in page.inner_text("#details")


@pytest.mark.parametrize("space, part, attribute", [(grid(20), ".curve", "d"), (grid(20, 2), "image", "href")])
def test_an_orbit_plays(tmp_path, visit, monkeypatch, space, part, attribute):
    monkeypatch.setattr(previews, "PIXELS", 20)
    page = visit(travelling_waves(tmp_path / "r.h5", space))
    assert page.inner_text("#details h2") == "HB1: Hopf point" and page.locator("#diagram .band").count() == 1
    page.mouse.click(*centre(page, "[data-id=PD1]"))
    assert page.inner_text("#values") == "lam = 0.25, left = −0.5 to 0.5, quarter = −0.5 to 0.5, period = 2.25"
    assert page.locator("#spectrum ellipse").count() == 1 and page.locator("#details .series").count() == 2
    picture = f"document.querySelector('#details .field {part}').getAttribute('{attribute}')"
    first = page.evaluate(picture)
    page.click("#play")
    page.wait_for_function(f"first => {picture} !== first", arg=first)
    page.click("#play")
    page.fill("#details input", "1")
    assert page.inner_text("#clock") == "t = 2.25" and page.evaluate(picture) == first
    page.click("#legend button:has-text('orbits from HB1')")
    assert page.locator("#diagram .band").count() == page.locator("[data-id=PD1]").count() == 0


def test_a_simulation_plays(tmp_path, visit):
    page = visit(simulated_wave(tmp_path / "r.h5"))
    assert page.inner_text("#details h2") == "Step 80" and "stable" not in page.inner_text("main")
    page.click("#play")
    page.wait_for_function("() => choice.position > 0 && choice.position < 80")
