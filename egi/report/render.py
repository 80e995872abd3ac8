"""Write sections as a page, figures, CSV tables and a summary for the terminal."""

import base64
import csv
import io
import math
import re
import warnings
from pathlib import Path
from typing import Any

import jinja2

from egi.engine.store import write_atomically
from egi.report import text as plain
from egi.report.parts import Number, Picture, Section, Table, aside, ranked_warnings


def _spreadsheet_safe(cell: Any) -> str:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.

    Where the decimal mark is a comma, it takes what follows a semicolon for a new cell, so that is guarded too.

    >>> [_spreadsheet_safe(cell) for cell in ("=1+1", "a;=1+1", "-ln L total", "-2.5", Number("0.3", 0.1 + 0.2))]
    ["'=1+1", "a;'=1+1", '−ln L total', '-2.5', '0.30000000000000004']
    """
    if isinstance(cell, Number):
        return "" if math.isnan(cell.value) else repr(float(cell.value)).removesuffix(".0")
    text = re.sub("^-ln L", "−ln L", str(cell))
    if re.fullmatch(r"[+-]?[\d.]*", text):
        return text
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+@-])|^(?=[\t\r])""", r"\1'", text)


def as_csv(table: Table, labels: dict[str, str]) -> bytes:
    columns: list[list[Any]] = []
    for heading, *cells in zip(table.headings, *table.rows, strict=True):
        columns.append([heading, *cells])
        errors = [cell.error if isinstance(cell, Number) else None for cell in cells]
        if any(error is not None for error in errors):
            columns.append(
                [f"{heading}: Monte Carlo error", *(Number("", math.nan if e is None else e) for e in errors)]
            )
        if any(notes := [cell.note if isinstance(cell, Number) else "" for cell in cells]):
            columns.append([f"{heading}: note", *notes])
    taken = {heading.casefold() for heading in table.headings}
    columns += [
        [key, *[labels[key]] * len(table.rows)] for key in ("variant", "data") if key in labels and key not in taken
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_spreadsheet_safe, row) for row in zip(*columns, strict=True))
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel garbles λ


def _png(picture: Picture, stamp: str) -> bytes:
    picture.figure.text(
        0.995, 0.05 / picture.figure.get_figheight(), stamp, ha="right", va="bottom", size=7.5, color="#555555"
    )
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        picture.figure.savefig(
            content, format="png", metadata={"Software": None, "Description": stamp}, pil_kwargs={"compress_level": 3}
        )
    return content.getvalue()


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
    images = {}
    for name in ("figures", "tables"):
        (folder / name).mkdir(exist_ok=True)
    parts = [part for section in sections for part in (*section.headline, *section.parts)]
    for part in parts:
        if isinstance(part, Picture):
            content = _png(part, stamp)
            write_atomically(folder / "figures" / f"{part.name}.png", content)
            images[part.name] = base64.b64encode(content).decode()
        else:
            write_atomically(folder / "tables" / f"{part.name}.csv", as_csv(part, labels))
    alerts = ranked_warnings(sections)
    first_screen = {
        "headlines": [part for section in sections for part in section.headline],
        "status": [line for section in sections if not section.is_detail for line in section.status],
        "warnings": [line for line in alerts if not isinstance(line, aside)],
        "asides": [line for line in alerts if isinstance(line, aside)],
    }
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True).from_string(template)
    html = page.render(title=title, stamp=stamp, sections=sections, images=images, footer=footer, **first_screen)
    write_atomically(folder / "report.html", html.encode())
    for name, build in (("screen.txt", plain.summary if is_whole else plain.screen), ("summary.txt", plain.summary)):
        write_atomically(folder / name, build(f"{title}\n{stamp}", sections).encode())
