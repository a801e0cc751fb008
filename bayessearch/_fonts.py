"""Fonts for users' names, in whatever script they are written."""

import warnings
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

NO_FONT = "No installed font has the characters {}, so they show as boxes. Install a Noto font."


@cache
def _installed() -> list[tuple[str, frozenset[int]]]:
    """Matplotlib's own list lacks the fonts that were installed after its first run."""
    found = []
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError):
            if (font := FT2Font(path)).scalable:
                found.append((font.style_name != "Regular", path, frozenset(font.get_charmap())))
    return [(path, characters) for _, path, characters in sorted(found, key=lambda x: x[:2])]


@cache
def _family(path: str) -> str:
    font_manager.fontManager.addfont(path)
    return FT2Font(path).family_name


def _lacking(text: Text) -> set[int]:
    codes = {ord(each) for each in text.get_text() if not each.isascii() and each.isprintable()}
    font = text.get_fontproperties().copy()
    for family in text.get_fontfamily() if codes else ():
        font.set_family(family)
        codes -= font_manager.get_font(font_manager.findfont(font)).get_charmap().keys()
    return codes


def without_font(figure: Any) -> str:
    """A sentence on the characters that the figure cannot show, if there are any."""
    codes = sorted({code for text in figure.findobj(Text) for code in _lacking(text)})
    return NO_FONT.format("".join(map(chr, codes[:10]))) if codes else ""


def add_fonts(figure: Any) -> None:
    """Let each text fall back on installed fonts that have its characters, or warn."""
    texts = figure.findobj(Text)
    codes, families = {code for text in texts for code in _lacking(text)}, []
    for _ in _installed() if codes else ():
        path, has = max(_installed(), key=lambda font: len(codes & font[1]))
        if not codes & has:
            break
        codes -= has
        families.append(_family(path))
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if codes:
        warnings.warn(without_font(figure), stacklevel=2)
