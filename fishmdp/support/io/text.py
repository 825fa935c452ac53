"""Decoding text files as people's programs save them."""

from __future__ import annotations

import codecs

from fishmdp.support.errors import DataError, FishMDPError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def decode(
    content: bytes, name: str, encoding: str | None = None, error: type[FishMDPError] = DataError
) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether its code page had to be assumed."""
    known = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), encoding)
    if known is None and 0 in content[:2]:
        known = "utf-16-le" if content[0] else "utf-16-be"
    assumed = False
    try:
        text = content.decode(known or "utf-8")
    except (LookupError, TypeError):
        raise error(f"encoding={known!r} is unknown; use a name such as 'cp1252'") from None
    except ValueError:
        if known:
            other = "give its encoding=, or " if known == encoding else ""
            raise error(
                f"{name} is not valid {known} text; {other}save it again as UTF-8"
            ) from None
        # Digits and separators are alike in all Windows code pages: only names can differ.
        text, assumed = content.decode("cp1252", errors="replace"), True
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise error(
            f"{name}, line {line}: a NUL byte shows that this is damaged or not a text file; "
            "check the file, or save it again as UTF-8"
        )
    return text, assumed
