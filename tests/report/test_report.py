import base64
import pickle
import re
import shutil
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import pytest

import fishstate as fs
from fishstate.report import fit_figures, render
from fishstate.report.tables import number, percent
from fishstate.support.wording import figure
from tests.diagnostics.kinds import KINDS, NAMES, assessed, fit_of

COMMAND = "fishstate assess 'a <b>.csv' --seed 1"
# Figures take most of the time, and these tests of the text need none.
UNDRAWN = {"data": [], "rule": []}


@pytest.fixture(scope="module")
def html():
    parts = assessed()
    figures = pickle.loads(pickle.dumps(fit_figures(parts["fits"], parts["diagnosis"])))
    return render(**parts, figures=figures, command=COMMAND, refused={"ks": "KS cannot <serve> it."})


@pytest.fixture(scope="module")
def visit(html, tmp_path_factory):
    """The page in a browser, with what it asked the network for and what went wrong."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("the report was not tried in a browser: install Chromium")
    from playwright.sync_api import sync_playwright

    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(html, encoding="utf-8")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page, requests, errors = browser.new_context(offline=True).new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda message: errors.append(str(message)))
        page.goto(path.as_uri())
        yield page, [url for url in requests if url != path.as_uri() and not url.startswith("data:")], errors
        browser.close()


def test_the_page_needs_no_network_and_raises_no_error(visit):
    _, requests, errors = visit
    assert not requests and not errors


def test_in_print_no_figure_that_must_stay_whole_fills_a_page(visit):
    page = visit[0].context.new_page()
    page.set_viewport_size({"width": 680, "height": 1000})  # A4, within its margins.
    page.emulate_media(media="print")
    page.goto(visit[0].url)
    heights = page.evaluate("""() => [...document.querySelectorAll("figure")]
        .filter(figure => getComputedStyle(figure).breakInside == "avoid").map(figure => figure.offsetHeight)""")
    assert 0 < max(heights) < 800


def test_every_figure_is_drawn(visit):
    page = visit[0]
    inked = page.evaluate("""() => [...document.images].map(image => {
        const context = new OffscreenCanvas(200, 140).getContext("2d");
        context.drawImage(image, 0, 0, 200, 140);
        const pixels = context.getImageData(0, 0, 200, 140).data;
        let coloured = 0;
        for (let i = 0; i < pixels.length; i += 4) coloured += Math.abs(pixels[i] - pixels[i + 2]) > 15;
        return image.alt ? coloured : 0;
    })""")
    assert len(inked) > 30 and min(inked) > 20
    wanted = set(fs.plots.__all__) - {
        "pairs",
        "profile",
        "prior_predictive",
        "posterior_predictive",
        "residual_patterns",
        "sample_paths",
        "tradeoffs",
    }
    assert wanted <= {one.get_attribute("id").removeprefix("figure-") for one in page.locator("figure").all()}


@pytest.mark.parametrize(("media", "width"), [("screen", 360), ("screen", 800), ("screen", 1280), ("print", 688)])
def test_it_fits_the_width_with_a_failed_check_beside_the_quota(visit, media, width):
    page = visit[0]
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("Math.min(...[...document.images].map(i => i.clientWidth / i.getAttribute('width')))") > 0.7
    quota, verdict = page.locator("#quota .value"), page.locator("#verdict")
    assert quota.inner_text().startswith(figure(assessed()["advice"].catch, 2))
    assert "surveys disagree" in verdict.inner_text() and verdict.bounding_box()["y"] < 500
    if media == "print":  # Paper does not scroll.
        assert page.evaluate("[...document.querySelectorAll('table')].every(t => t.offsetWidth <= innerWidth)")


def test_the_users_text_stays_text(visit):
    page = visit[0]
    assert page.locator("script, b, i, serve").count() == 0
    text = page.locator("body").inner_text()
    assert all(piece in text for piece in (*NAMES, COMMAND, "<script>alert(1)</script>", "KS cannot <serve> it."))


def test_names_stay_text_inside_the_figures(html):
    images = [ElementTree.fromstring(base64.b64decode(code)) for code in re.findall('base64,([^"]+)"', html)]
    assert set(NAMES) <= {text for image in images for text in image.itertext()}


def test_it_says_how_to_repeat_it(html):
    fit = assessed()["fits"]["bayes"]
    assert all(piece in html for piece in (f"numpy {fit.versions['numpy']}", "Seed 1", str(fit.system.free["r"])))


def first_page(page):
    return unescape(re.sub("<[^>]*>", " ", page[page.index("<main") : page.index('<section id="technical"')]))


def test_the_first_page_is_in_a_managers_words(html):
    text = first_page(html)
    assert all(heading in text for heading in ("should be no more than", "The rule", "The stock", "Catch options"))
    assert not re.search(r"q\[|\b(ks|ekf|bayes):|plug-in|posterior|draws", text, re.I)


def test_an_unreliable_assessment_shows_no_quota_and_says_what_would_mend_it():
    parts = assessed()
    fit = replace(parts["fits"]["bayes"], converged=False)
    text = first_page(render(fits={"bayes": fit}, advice=replace(parts["advice"], fit=fit), figures=UNDRAWN))
    assert "No catch can be advised" in text and "What would mend it" in text
    assert "no more than" not in text and "Catch options" not in text


def test_a_rule_that_is_unsafe_if_another_fit_is_right_is_flagged():
    parts = assessed()

    def flagged(risk):
        advice = replace(parts["advice"], rival_risks={"ks": risk})
        page = render(fits=parts["fits"], advice=advice, figures=UNDRAWN)
        return "the rule's risk is" in first_page(page)

    assert flagged(0.4) and not flagged(0.06)


def test_every_warning_is_shown_once_and_in_its_place():
    parts = assessed()
    fit = parts["fits"]["bayes"]
    stock = replace(fit.stock, warnings=("About <data>.",))
    fit = replace(fit, stock=stock, warnings=("About <data>.", "About the fit."))
    frontier = replace(parts["frontier"], warnings=("About the frontier.",))
    warnings = ["About the frontier.", "ks: About another fit.", *fit.warnings] * 2
    page = render(fits={"bayes": fit}, policy=parts["policy"], frontier=frontier, warnings=warnings, figures=UNDRAWN)
    order = ["About the fit.", 'id="technical"', "ks: About", "About the frontier.", 'id="inputs"', "About &lt;data"]
    assert [page.count(text) for text in order] == [1] * len(order)
    assert sorted(order, key=page.index) == order


def test_a_quota_above_msy_is_said_not_to_last():
    full = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 1000})
    policy = fs.optimise(full, rule="constant-rate", horizon=10, test_paths=64)
    assert f"{policy.catch / 100:.2f} times MSY" in render(fits={"given": full}, policy=policy, figures=UNDRAWN)


def test_an_interim_catch_is_printed():
    policy = fs.optimise(fit_of("given"), rule="constant-rate", horizon=10, interim=[123.0], test_paths=64)
    assert "assumed to be 123" in render(fits={"given": fit_of("given")}, policy=policy, figures=UNDRAWN)


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=pytest.mark.slow) if k in ("ks", "two states") else k for k in KINDS]
)
def test_any_fit_has_a_report(kind):
    fit = fit_of(kind)
    page = render(fits={fit.method: fit}, diagnosis=fs.diagnose(fit, peels=1))
    text = re.sub("<[^>]*>", " ", page[page.index("<body") :])
    assert "<img" in page and not re.search(r"\b(nan|inf)\b", text)
    assert ("figure-kobe" in page) == (kind in ("ks", "two states"))


@pytest.mark.slow
def test_chains_that_did_not_converge_are_shown_in_full(albacore):
    fits = {"bayes": fs.fit(fs.models.schaefer(), albacore, draws=20, attempts=1)}
    page = render(fits=fits)
    assert "figure-pairs" in page and "Unreliable" in page and page == render(fits=fits)


def test_numbers():
    values = (0.0, 0.09996, 25.3, 999.7, 558500.2, -3.14159, 2e-7, float("nan"), None)
    assert [number(x) for x in values] == ["0", "0.100", "25.3", "1,000", "559,000", "−3.14", "2.00e-07", "–", "–"]
    assert [percent(x) for x in (0, 1e-4, 0.05, 0.42, 0.9999, 1)] == ["0%", "<0.1%", "5.0%", "42%", ">99.9%", "100%"]


def test_a_report_needs_a_fit():
    with pytest.raises(fs.InputError, match="at least one fit"):
        render(fits={})
