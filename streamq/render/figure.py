"""What all figures share: an empty one, its title, safe text, and saving it."""

import io
import textwrap
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from streamq.core import extras
from streamq.errors import InputError
from streamq.runtime.files import atomic

MEMORY = 72 << 20  # matplotlib and its canvas
_TITLE_POINTS, _CAPTION_POINTS, _LINE_SPACING = 10.5, 8, 1.25
_MARGINS = 0.5  # inches, of both sides together
_LABEL_WIDTH = 30  # characters, which fit beside the lowest panel
_LONGEST_NAME = 60  # two lines of a label. The caption has the whole name
_FORMATS = ("png", "pdf", "svg")


def check_plot(path: Path) -> None:
    """Raise InputError now if the figure could not be drawn to this path."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"cannot tell the format of the plot {path}. End it in .png, .pdf or .svg")
    extras.required("matplotlib", "--plot")


def save(figure: Any, path: Path) -> None:
    """Write a figure, in the format that the path's ending names."""
    with atomic(path) as unfinished:
        unfinished.write_bytes(figure_bytes(figure, path.suffix[1:].lower()))


def figure_bytes(figure: Any, form: str = "png") -> bytes:
    """A figure as the bytes of a PNG, PDF or SVG file."""
    figure.savefig(content := io.BytesIO(), format=form)
    return content.getvalue()


def new_figure(width: float, height: float) -> Any:
    """An empty figure that a notebook can show. Pyplot's would change the caller's state."""
    figure = extras.required("matplotlib.figure", "a figure").Figure(
        (width, height), 110, layout="constrained"
    )
    figure._repr_png_ = partial(figure_bytes, figure)
    return figure


def set_title(figure: Any, paragraphs: Iterable[str | None]) -> None:
    """Give a figure a title of wrapped paragraphs, and make it taller by as much."""
    figure.suptitle(_with_room_made(figure, paragraphs, _TITLE_POINTS), fontsize=_TITLE_POINTS)


def set_caption(figure: Any, paragraphs: Iterable[str | None]) -> None:
    """Give a figure the same in small print, below it."""
    text = _with_room_made(figure, paragraphs, _CAPTION_POINTS)
    figure.supxlabel(text, fontsize=_CAPTION_POINTS, color="0.3")


def _with_room_made(figure: Any, paragraphs: Iterable[str | None], font_size: float) -> str:
    """Wrap some paragraphs to a figure's width, and make it taller by their height."""
    width, height = figure.get_size_inches()
    room = 72 * (width - _MARGINS) * _TITLE_POINTS / font_size
    lines = [line for text in paragraphs if text for line in _wrapped(_printable(text), room)]
    figure.set_size_inches(width, height + len(lines) * _LINE_SPACING * font_size / 72)
    return "\n".join(lines).replace("$", r"\$")


def _wrapped(text: str, points: float) -> list[str]:
    """The text in lines that are at most so wide in the title's font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, letters = FontProperties(size=_TITLE_POINTS), int(2 * points / _TITLE_POINTS)
    while True:
        lines = textwrap.wrap(text, letters, break_on_hyphens=False)
        widths = (text_to_path.get_text_width_height_descent(each, font, False) for each in lines)
        if (widest := max((width for width, _, _ in widths), default=0)) <= points:
            return lines
        letters = min(int(letters * points / widest), letters - 1)


def axis_label(name: str, units: str | None = None) -> str:
    """A name and its units, in lines short enough for the side of a panel."""
    name = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
    lines = textwrap.wrap(name + (f" ({units})" if units else ""), _LABEL_WIDTH, max_lines=4)
    return "\n".join(map(escaped_for_matplotlib, lines))


def escaped_for_matplotlib(text: str) -> str:
    """Escape text for matplotlib, so that it is no markup and holds only what the font has."""
    return _printable(text).replace("$", r"\$")


def _printable(text: str) -> str:
    from matplotlib import font_manager

    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(
        char if char.isprintable() and font.get_char_index(ord(char)) else ascii(char)[1:-1]
        for char in text
    )
