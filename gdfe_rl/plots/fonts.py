"""Fonts for names in any script. Importing this module loads Matplotlib."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_DEFAULT = "DejaVu Sans"  # it comes with Matplotlib


def families(text: str) -> list[str]:
    """The default font, and after it installed ones that have the letters which it lacks."""
    found = (_family_with(letter) for letter in dict.fromkeys(text) if not letter.isascii())
    return list(dict.fromkeys([_DEFAULT, *found]))


@cache
def _family_with(letter: str) -> str:
    for path in _font_files():
        # Matplotlib cannot draw some kinds of font, such as colour emoji.
        with suppress(OSError, RuntimeError, ValueError):
            font = FT2Font(path)
            if font.get_char_index(ord(letter)):
                name = font_manager.ttfFontProperty(font).name
                _register(path)
                return name
    return _DEFAULT


@cache
def _font_files() -> list[str]:
    """The default font, and then the system's, with plain sans-serif ones first."""
    installed = sorted(
        font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, "Sans" not in path, path)
    )
    return [font_manager.findfont(_DEFAULT), *installed]


@cache
def _register(path: str) -> None:
    """Matplotlib's own list is made once, and lacks the fonts that were installed since."""
    font_manager.fontManager.addfont(path)
