import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from jaxgrowth.results.output.document import Document, Sheet
from jaxgrowth.results.output.page import notebook_cell

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "otoliths.csv"
NAMES = ["<script>", "=1+1", "$x^$", "[red]", "../a"]

PROBE = """<script id="probe">addEventListener("load", () => {
  document.documentElement.dataset.found = JSON.stringify({
    scripts: document.querySelectorAll("script:not(#probe)").length,
    widths: [...document.images].map(image => image.naturalWidth),
    fetched: performance.getEntriesByType("resource").map(entry => entry.name),
    overflow: document.documentElement.scrollWidth - innerWidth,
    cells: [...document.querySelectorAll("td, th")].map(cell => cell.innerText),
  });
});</script>"""


@pytest.fixture
def report(cli, tmp_path):
    fish = pd.read_csv(EXAMPLE)
    fish["group"] = [NAMES[i % len(NAMES)] for i in range(len(fish))]
    fish.to_csv(tmp_path / "fish.csv", index=False)
    out = tmp_path / "out"
    status, _, errors = cli(
        "fit", tmp_path / "fish.csv", "--age", "read1", "--by", "group", "--out", out
    )
    assert status == 0, errors
    return out / "report.html"


def test_the_report_holds_its_tables_and_names_its_input(report):
    text = report.read_text("utf-8")
    attached = dict(re.findall(r'download="(.*?)" href="data:text/csv;base64,(.*?)"', text))
    written = {path.name: path.read_bytes() for path in report.parent.glob("*.csv")}
    assert {name: base64.b64decode(data) for name, data in attached.items()} == written
    assert hashlib.sha256((report.parents[1] / "fish.csv").read_bytes()).hexdigest() in text


def test_a_browser_shows_the_figures_and_keeps_names_as_text(report, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    alone = tmp_path / "alone.html"
    alone.write_text(report.read_text("utf-8") + PROBE, "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom window-size=1100,900"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{f}" for f in flags.split()), f"--user-data-dir={tmp_path / 'user'}"]
    done = subprocess.run([*command, alone.as_uri()], capture_output=True, text=True, timeout=180)
    found = json.loads(html.unescape(re.search(r'data-found="(.*?)"', done.stdout)[1]))
    assert (found["scripts"], found["fetched"]) == (0, [])
    assert found["overflow"] <= 0
    assert len(found["widths"]) == len(list(report.parent.glob("*.png"))) > 0
    assert min(found["widths"]) > 300
    assert set(NAMES) <= set(found["cells"])


def test_a_notebook_cell_puts_warnings_first_and_styles_only_itself():
    sheet = Sheet("a", "<b>", lambda: {"group": NAMES})
    shown = notebook_cell(Document("Title", ["A fact."], ["<i>Careful"], [sheet]))
    assert shown.index("&lt;i&gt;Careful") < shown.index("A fact.") < shown.index("&lt;script&gt;")
    selectors = re.findall(r"([^{}]+)\{", shown[len("<style>") : shown.index("</style>")])
    assert all(selector.strip().startswith(".jaxgrowth ") for selector in selectors)
