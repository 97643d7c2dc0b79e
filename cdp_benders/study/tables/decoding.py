"""A file's bytes, and the encoding of its text."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from .. import limits
from ..faults import Faults, closest, quoted
from .grid import Grid
from .layout import Layout

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gbk", "cp949", "cp950"]
# What the letters of other code pages look like in the Western one.
_GARBLED = re.compile(r"[£¥¦¨¯³¹¼½¾¿Ÿþÿ][^\W\d]|[^\W\d][£¥¦¨¯¹¼¾¿Ÿ]")


class Guess(NamedTuple):
    encoding: str
    example: str


def read_bytes(path: Path, kind: str) -> bytes:
    try:
        if path.is_file():
            size = path.stat().st_size
            limits.check_bytes(str(path), size, kind)
            limits.check_memory(str(path), 3 * size)
            return path.read_bytes()
        if path.exists():
            raise InputError(f"{path}: not a file")
        neighbours = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    match = closest(path.name, neighbours, 0.75)
    raise InputError(f"{path}: no such file" + (f"; did you mean {quoted(match)}?" if match else ""))


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even = data[0:400:2]
    odd = data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def as_utf8(data: bytes, stated: str | None, source: str, table: str) -> tuple[bytes, Guess | None]:
    """The same text in UTF-8, without a byte-order mark, and the code page if it had to be guessed."""
    option = _option(table)
    guess = None
    encoding = marked_encoding(data)
    if not (encoding or stated or "").lower().startswith(("utf-16", "utf-32")) and b"\0" in data:
        raise _not_text(source, data[: data.index(0)].decode("latin-1"))
    if encoding is None and stated is None and data.isascii():
        return data, None
    try:
        # A file that was saved again as UTF-8 must not be garbled by an option left over from before.
        if encoding is None and not data.isascii() and _decodes(data, "utf-8"):
            return data, None
        if (encoding := encoding or stated) is None:
            guess = _guess(data, source, option)
            encoding = guess.encoding
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        row = _last_row(error.object[: error.start].decode(error.encoding.replace("charmap", "latin-1"), "replace"))
        raise InputError(
            f"{source}, row {row}: the text is not {encoding}; save it again, or check {option}"
        ) from error
    except (LookupError, UnicodeError) as error:
        raise InputError(f'{source}: {quoted(stated)} is no known {option}; try "cp1252"') from error
    if "\0" in text:
        raise _not_text(source, text[: text.index("\0")])
    return text.encode(errors="replace"), guess


def _option(table: str) -> str:
    return f"encoding under [files.{table}] in study.toml"


def report_guess(guess: Guess, grid: Grid, layout: Layout, faults: Faults) -> None:
    """A wrong guess only garbles a name. But random draws follow ids, so there it changes costs."""
    found = layout.match(grid.header)
    columns = [grid.columns[found[name][0]] for name in ("site", "subzone", "zone", "category") if name in found]
    ids = sorted({cell for cells in columns for cell in set(cells.tolist()) if not str(cell).isascii()})
    read_as = f"{grid.source}: the text is not UTF-8 and was read as {guess.encoding}, which gives"
    if guess.encoding == "cp1252" and (garbled := next(filter(_GARBLED.search, ids), None)):
        raise InputError(f'{read_as} the unlikely id {quoted(garbled)}; set {_option(layout.table)}, such as "cp1250"')
    example = quoted(guess.example)
    if ids:
        example = f"the id {quoted(ids[0])}. A wrong guess changes ids, and with them the random draws and costs"
    faults.warn(f"{read_as} {example}; to confirm or correct this, set {_option(layout.table)}")


def _not_text(source: str, before: str) -> InputError:
    return InputError(
        f"{source}, row {_last_row(before)}: a NUL character, so the file is damaged or is not text; "
        "save the table as CSV, .xlsx or GeoJSON"
    )


def _last_row(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n") + 1


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _guess(data: bytes, source: str, option: str) -> Guess:
    """The likeliest code page. Digits and separators are the same in all of them."""
    sample = b" ".join(word for word in re.split(rb"[\s,;]+", data[:1_000_000]) if not word.isascii())
    as_unicode = sample.decode(errors="replace")
    if re.search("[\u00c0-\u00ff]", as_unicode) and re.search("[A-Za-z]\ufffd|\ufffd[A-Za-z]", as_unicode):
        row = _last_row(data.decode(errors="replace").partition("\ufffd")[0])
        raise InputError(f"{source}, row {row}: the file mixes UTF-8 with another encoding; retype this row's accents")
    encoding: str | None = "cp1252"
    # Western words have an accent or two in a row. Longer runs are another script.
    if re.search(rb"[\xa1-\xff]{4}|[\x81-\x9f].[\x81-\x9f]", sample) or not _decodes(data, "cp1252"):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best is not None and _decodes(data, best.encoding) else None
    if encoding is None:
        raise InputError(f"{source}: the text is not UTF-8; save it as UTF-8, or give its {option}")
    return Guess(encoding, sample.partition(b" ")[0].decode(encoding, "replace"))
