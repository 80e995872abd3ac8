"""From figures to PNG files, on the workers if they have nothing else to do."""

import io
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, PngImagePlugin

from egi.engine.jobs import UnitFailed
from egi.engine.workers import Workers
from egi.errors import EgiError
from egi.report.parts import Picture, Section
from egi.report.style import DOTS_PER_INCH, styled

_DRAWN_HERE = 4  # the first figures; for so few, loading matplotlib on the workers takes longer than drawing them


def as_png(stamp: str, figure: Figure) -> bytes:
    """With the run's labels in a corner, so that a figure copied elsewhere still says what it is of."""
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.text(0.995, 0.05 / figure.get_figheight(), stamp, ha="right", va="bottom", size=7.5, color="#555555")
        figure.set_dpi(DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Description", stamp)
    content = io.BytesIO()
    image.save(content, format="png", pnginfo=notes, dpi=(DOTS_PER_INCH, DOTS_PER_INCH))
    return content.getvalue()


def _unpickle_and_draw(stamp: str, figure: bytes) -> bytes:
    return as_png(stamp, pickle.loads(figure))


class Drawings:
    """A report's figures. Idle workers draw those of one section while this process builds the next.

    A figure's file is the same wherever it is drawn.
    """

    def __init__(self, labels: dict[str, str], idle_workers: Workers | None = None) -> None:
        self.labels = labels
        self.stamp = " · ".join(f"{key}: {value}" for key, value in labels.items())
        self._workers = idle_workers if idle_workers and idle_workers.are_at_hand else None
        self._figures: dict[str, Figure] = {}
        self._sent: dict[str, Callable[[], bytes]] = {}  # each waits for a figure's file

    def add(self, section: Section) -> None:
        for part in (*section.headline, *section.parts):
            if isinstance(part, Picture) and part.name not in self._figures:
                self._figures[part.name] = part.figure
                if self._workers and len(self._figures) > _DRAWN_HERE:
                    self._send(part, self._workers)

    def _send(self, picture: Picture, workers: Workers) -> None:
        with suppress(pickle.PicklingError, AttributeError, TypeError):  # a figure that cannot be sent is drawn here
            call = partial(_unpickle_and_draw, self.stamp, pickle.dumps(picture.figure))
            self._sent[picture.name] = workers.submit(call)

    def _file(self, name: str) -> bytes:
        if name in self._sent:
            with suppress(UnitFailed, EgiError):  # workers that have been lost need not cost the report
                return self._sent[name]()
        return as_png(self.stamp, self._figures[name])

    def files(self) -> dict[str, bytes]:
        """The content of each figure's file, by name. Any workers are released as soon as they are not needed."""
        if self._workers and not self._sent:
            self._workers.release()
        files = {name: self._file(name) for name in self._figures}
        if self._workers:
            self._workers.release()
        return files
