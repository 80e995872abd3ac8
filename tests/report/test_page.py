import csv
import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

import egi
from tests.support import command
from tests.synthetic import write_stock

HOSTILE = ["<img src=x onerror=alert(1)>", "=SUM(A1) $\\frac$ [red]Þórshöfn"]
MEASURE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  images: [...document.images].map(image => image.naturalWidth),
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  first: [...document.querySelectorAll("h2")].slice(0, 2).map(heading => heading.textContent),
  fetched: performance.getEntriesByType("resource").length,
  text: encodeURIComponent(document.body.innerText)}) })</script>"""


def in_browser(report, folder):
    """What Chromium makes of a copy of the page that is allowed to measure itself."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    page = re.sub(r'<meta http-equiv="Content-Security-Policy".*?>', "", report.read_text())
    (folder / "alone.html").write_text(page.replace("</body>", MEASURE + "</body>"))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        " --disable-component-update --disable-sync"
    )
    offline = [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={folder / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    dom = subprocess.run(
        [browser, *flags.split(), *offline, "--dump-dom", (folder / "alone.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    facts = json.loads(re.search("<title>(.*?)</title>", dom)[1])
    return facts | {"text": unquote(facts["text"])}


def test_the_assessment_in_a_browser(assessment_folder, tmp_path):
    page = in_browser(assessment_folder / "report.html", tmp_path)
    assert len(page["images"]) == len(list(assessment_folder.glob("figures/*.png"))) and min(page["images"]) > 500
    assert (page["first"], page["overflow"], page["fetched"]) == (
        ["What was found", "Warnings that may change the advice"],
        0,
        0,
    )
    assert "Paper\tpublished\tappendix" in page["text"] and "is not reproduced" in page["text"]


def test_users_names_stay_text(run, tmp_path):
    write_stock(tmp_path, HOSTILE, title="</title><b>Hvalur</b>")
    run("stock=synthetic", "analysis=fit", config_dir=tmp_path)
    assert HOSTILE[1] in (tmp_path / "out/summary.txt").read_text()
    for table in tmp_path.glob("out/tables/*.csv"):
        assert not [cell for row in csv.reader(table.read_text().splitlines()) for cell in row if cell.startswith("=")]
    page = in_browser(tmp_path / "out/report.html", tmp_path)
    assert all(name in page["text"] for name in [*HOSTILE, "<b>Hvalur</b>"]) and min(page["images"]) > 500


def test_the_report_comes_from_the_store_alone(run, tmp_path):
    run("analysis=fit")
    shutil.copytree(tmp_path / "out/results.zarr", tmp_path / "copy/results.zarr")
    egi.run("analysis=fit", cluster="serial", out=tmp_path / "copy")
    assert (tmp_path / "copy/report.html").read_bytes() == (tmp_path / "out/report.html").read_bytes()


def test_the_first_screen(assessment_folder):
    page, screen = ((assessment_folder / name).read_text(encoding="utf-8") for name in ("report.html", "screen.txt"))
    order = ("What was found", "Warnings that may change the advice", "<img", "Lesser warnings", "<nav>")
    places = [page.index(text) for text in order]
    assert places == sorted(places) and "0.0 ± 0.1%" not in screen
    assert len(screen.splitlines()) <= 36 and "64.8 ± 0.5% (West Iceland)" in screen and "Table 11" not in screen
    assert "Table 11" in command(f"out={assessment_folder}", "verbose=true").stdout
