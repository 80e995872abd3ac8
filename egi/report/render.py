"""Write sections as a page, figures, CSV tables and a summary for the terminal."""

import base64
from pathlib import Path

import jinja2

from egi.engine.files import write_atomically
from egi.engine.folder import FIGURES, PAGE, SCREEN, SUMMARY, TABLES
from egi.notices import Severity
from egi.report import text
from egi.report.drawing import Drawings
from egi.report.numbers import NEGLIGIBLE_SHARE
from egi.report.parts import Section, Table, main_status, ranked_warnings
from egi.report.spreadsheet import as_csv


def _write_tables(folder: Path, sections: list[Section], labels: dict[str, str]) -> None:
    (folder / TABLES).mkdir(exist_ok=True)
    for section in sections:
        for part in (*section.headline, *section.parts):
            if isinstance(part, Table):
                write_atomically(folder / TABLES / f"{part.name}.csv", as_csv(part, labels))


def _write_figures(folder: Path, drawings: Drawings) -> dict[str, str]:
    """Returns the figures by name, encoded for the page."""
    (folder / FIGURES).mkdir(exist_ok=True)
    images = {}
    for name, content in drawings.files().items():
        write_atomically(folder / FIGURES / f"{name}.png", content)
        images[name] = base64.b64encode(content).decode()
    return images


def _page(title: str, stamp: str, sections: list[Section], images: dict[str, str], footer: dict[str, str]) -> str:
    notices = ranked_warnings(sections)
    messages = {severity: [one.message for one in notices if one.severity == severity] for severity in Severity}
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True).from_string(template)
    return page.render(
        title=title,
        stamp=stamp,
        status=main_status(sections),
        warnings=messages,
        headlines=[part for section in sections for part in section.headline],
        sections=[section for section in sections if section.parts or (section.is_detail and section.status)],
        images=images,
        negligible_share=f"{NEGLIGIBLE_SHARE:.0%}",
        footer=footer,
    )


def write(
    folder: Path,
    title: str,
    labels: dict[str, str],
    sections: list[Section],
    footer: dict[str, str],
    is_whole: bool = False,
    drawings: Drawings | None = None,
) -> None:
    """`summary.txt` is written last, so it shows that the rest is there.

    If `is_whole`, the terminal gets it all. `drawings` may have begun on the figures already.
    """
    drawings = drawings or Drawings(labels)
    for section in sections:
        drawings.add(section)
    stamp = drawings.stamp
    _write_tables(folder, sections, labels)
    images = _write_figures(folder, drawings)
    write_atomically(folder / PAGE, _page(title, stamp, sections, images, footer).encode())
    heading = f"{title}\n{stamp}"
    summary = text.summary(heading, sections)
    screen = summary if is_whole else text.screen(heading, sections)
    write_atomically(folder / SCREEN, screen.encode())
    write_atomically(folder / SUMMARY, summary.encode())
