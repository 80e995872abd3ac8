"""Write sections as a page, figures, CSV tables and a summary for the terminal."""

import base64
import io
import warnings
from pathlib import Path

import jinja2

from egi.engine.folder import FIGURES, PAGE, SCREEN, SUMMARY, TABLES
from egi.engine.store import write_atomically
from egi.notices import Severity
from egi.report import text
from egi.report.numbers import NEGLIGIBLE_SHARE
from egi.report.parts import Picture, Section, main_status, ranked_warnings
from egi.report.spreadsheet import as_csv


def _png(picture: Picture, stamp: str) -> bytes:
    """With the run's labels in a corner, so that a figure copied elsewhere still says what it is of."""
    figure = picture.figure
    figure.text(0.995, 0.05 / figure.get_figheight(), stamp, ha="right", va="bottom", size=7.5, color="#555555")
    content = io.BytesIO()
    metadata = {"Software": None, "Description": stamp}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(content, format="png", metadata=metadata, pil_kwargs={"compress_level": 3})
    return content.getvalue()


def _write_parts(folder: Path, sections: list[Section], labels: dict[str, str], stamp: str) -> dict[str, str]:
    """Write each figure and table as a file. Returns the figures by name, encoded for the page."""
    (folder / FIGURES).mkdir(exist_ok=True)
    (folder / TABLES).mkdir(exist_ok=True)
    images = {}
    for section in sections:
        for part in (*section.headline, *section.parts):
            if isinstance(part, Picture):
                content = _png(part, stamp)
                write_atomically(folder / FIGURES / f"{part.name}.png", content)
                images[part.name] = base64.b64encode(content).decode()
            else:
                write_atomically(folder / TABLES / f"{part.name}.csv", as_csv(part, labels))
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
) -> None:
    """`summary.txt` is written last, so it shows that the rest is there. `is_whole`: the terminal gets it all."""
    stamp = " · ".join(f"{key}: {value}" for key, value in labels.items())
    images = _write_parts(folder, sections, labels, stamp)
    write_atomically(folder / PAGE, _page(title, stamp, sections, images, footer).encode())
    heading = f"{title}\n{stamp}"
    summary = text.summary(heading, sections)
    screen = summary if is_whole else text.screen(heading, sections)
    write_atomically(folder / SCREEN, screen.encode())
    write_atomically(folder / SUMMARY, summary.encode())
