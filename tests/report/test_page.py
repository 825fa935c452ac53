import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from examples import logistic

import fishmdp as fm
from fishmdp.model.notes import with_notes
from fishmdp.support.errors import warn
from fishmdp.support.plottable import keeps_warnings

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")  # the grids are tiny

ROOT = Path(__file__).parents[2]
MARKUP = "</pre><script>alert(1)</script><img src=x> {{ 7 * 7 }} &amp;"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def model():
    scenarios = {MARKUP: {"price": 2}, "x" * 150: {"price": 3}}
    description = with_notes(MARKUP, [f"doubt {MARKUP}"])
    return logistic(
        15, name=MARKUP, description=description, scenarios=scenarios, units={"quota": MARKUP}
    )


@pytest.fixture(scope="module")
def page(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    fm.write_report(fm.compare(model), path)
    return path


RESULTS = {
    "solution": lambda model: fm.solve(fm.build(model)),
    "plan": fm.plan,
    "track": lambda model: fm.track(model, {"stock": [50], "quota": [None]}, {"stock": 50}),
    "frontier": lambda model: fm.frontier(model, 30),
    "evaluation": lambda model: fm.evaluate(model, fm.Rule(quota="0.1 * stock")),
    "long run": lambda model: fm.long_run(model, fm.Rule(quota="0.1 * stock")),
    "simulation": lambda model: fm.simulate(model, fm.Rule(quota="0.1 * stock"), paths=3),
}


def test_the_page_leads_with_the_answer_and_users_text_stays_text(page):
    text = page.read_text("utf-8")
    parts = ['class="answer"', "doubt &lt;", "<img", "<table", "<pre>", f"fishmdp {fm.__version__}"]
    assert sorted(parts, key=text.index) == parts
    assert "<script" not in text
    assert MARKUP in html.unescape(text)
    assert set(re.findall(r'(?:src|href)="([^,"]*)', text)) == {"data:image/png;base64"}


@pytest.mark.parametrize("kind", RESULTS)
def test_any_result_has_a_report_and_shows_in_a_notebook(kind, model, tmp_path):
    result = RESULTS[kind](model)
    fm.write_report(result, tmp_path / "page")
    for text in ((tmp_path / "page").read_text("utf-8"), result._repr_html_()):
        assert "doubt &lt;" in text
        assert "<script" not in text


def test_a_result_that_keeps_its_warnings_reports_them(model, tmp_path):
    @keeps_warnings
    def doubtful():
        warn("the survey looks odd")
        return RESULTS["evaluation"](model)

    with pytest.warns(fm.FishMDPWarning, match="looks odd") as shown:
        result = doubtful()
    assert shown[0].filename == __file__
    fm.write_report(result, tmp_path / "page")
    for text in ((tmp_path / "page").read_text("utf-8"), result._repr_html_()):
        assert "<li>the survey looks odd.</li>" in text


def test_a_solution_under_measurement_error_gives_what_it_earns(tmp_path):
    model = fm.load("sethi").scenario("measurement").regrid(stock=21, quota=21, escapement=21)
    solution = fm.solve(fm.build(model))
    fm.write_report(solution, tmp_path / "page")
    earned = fm.evaluate(model, solution).value_at(**model.start)
    assert f"it earns {earned:.5g}." in (tmp_path / "page").read_text("utf-8")


def test_matrices_and_python_formulas_have_reports(tmp_path):
    coded = logistic(11, reward=lambda quota: quota)
    mdp = fm.MDP([[[1]]], [[1]], 0.5)
    for solution in (fm.solve(mdp), fm.solve(mdp, criterion="average"), fm.solve(fm.build(coded))):
        fm.write_report(solution, tmp_path / "page")
        assert "<table" in (tmp_path / "page").read_text("utf-8")


def test_an_assessment_shows_its_status_and_its_caveat():
    assessment = fm.assess(ROOT / "scripts/data/simulated.csv")
    shown = assessment._repr_html_()
    assert f"the stock was {assessment.status:.3g} times Bmsy" in shown
    assert "no substitute" in shown


def test_what_is_no_result_is_refused(model, tmp_path):
    with pytest.raises(fm.ModelError, match="no report of a Model"):
        fm.write_report(model, tmp_path / "page")
    assert not list(tmp_path.iterdir())


# The report forbids scripts, so it is measured from a page that frames it.
FRAMES = """<body><script>
const seen = {};
for (const width of [360, 1280]) {
  const frame = document.createElement("iframe");
  frame.style = `width: ${width}px; height: 800px; border: 0`;
  frame.onload = () => {
    const page = frame.contentDocument, images = [...page.images];
    seen[width] = {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      broken: images.filter(image => !image.naturalWidth).length,
      columns: new Set(images.map(image => image.x)).size,
      title: page.querySelector("h1").innerText,
    };
    document.title = JSON.stringify(seen);
  };
  frame.src = "report.html";
  document.body.append(frame);
}
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")
def test_the_page_fits_a_wide_and_a_narrow_browser(page, tmp_path):
    (frames := page.with_name("frames.html")).write_text(FRAMES)
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--allow-file-access-from-files", f"--user-data-dir={tmp_path}", "--dump-dom"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    done = subprocess.run(
        [CHROMIUM, *flags, frames.as_uri()], capture_output=True, check=True, timeout=120
    )
    seen = json.loads(html.unescape(re.search("<title>(.*)</title>", done.stdout.decode())[1]))
    expected = {"overflow": 0, "broken": 0, "title": f"Scenarios compared: {MARKUP}"}
    assert seen == {"360": expected | {"columns": 1}, "1280": expected | {"columns": 2}}
