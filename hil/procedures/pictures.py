"""Reading a picture that may be damaged, or no picture at all."""

import io
import warnings
from contextlib import suppress

from PIL import Image

FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM")
_MAX_PIXELS = 25_000_000


def read_picture(content: bytes, *, in_part: bool = False) -> Image.Image | None:
    """In grey or RGB. With `in_part`, as much as can be decoded before the damage.

    >>> read_picture(b"P5 2 1 255 ab").size, read_picture(b"hello")
    ((2, 1), None)
    """
    # Pillow's decoders raise errors of many kinds at damaged input.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        file = Image.open(io.BytesIO(content), formats=FORMATS)
        if file.width * file.height > _MAX_PIXELS:
            return None
        with suppress(*[Exception] * in_part):
            file.load()
        file.tile = []  # so that it does not try again
        picture = file.copy()
        if picture.has_transparency_data:
            white = Image.new("RGBA", picture.size, "white")
            picture = Image.alpha_composite(white, picture.convert("RGBA"))
        return picture.convert("L" if picture.mode in ("1", "L") else "RGB")
    return None
