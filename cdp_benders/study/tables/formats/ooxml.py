"""A workbook's XML as openpyxl needs it: in the usual namespaces, and without Excel's escapes."""

import io
import re
import zipfile

# Those of a file that was saved as a Strict Open XML Spreadsheet.
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
# Excel writes a carriage return as _x000D_, and a true underscore before such text as _x005F_.
_ESCAPE = re.compile(rb"_x([0-9A-Fa-f]{4})_")
_XML_SUFFIXES = (".xml", ".rels")


def as_plain_workbook(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if name.endswith(_XML_SUFFIXES)]
        parts = map(archive.read, names)
        if not any(_STRICT_NAMESPACE.search(part) or _ESCAPE.search(part) for part in parts):
            return data
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as plain:
            for name in names:
                part = _STRICT_NAMESPACE.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
                plain.writestr(name, _ESCAPE.sub(_character, part))
    return packed.getvalue()


def _character(escape: re.Match[bytes]) -> bytes:
    """Nothing for one that XML can't hold."""
    code = int(escape[1], 16)
    is_legal = code in b"\t\n\r" if code < 0x20 else not 0xD800 <= code <= 0xDFFF and code < 0xFFFE
    return b"&#%d;" % code if is_legal else b""
