"""The files beside a raster that say where it lies, and what its numbers mean."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.projections import GEOGRAPHIC, well_known_text
from ipm_cli.config.readers.text import printable, read_text

_BAND = {"NoDataValue": "nodata", "Scale": "scale", "Offset": "offset"}


def _text_of(files: list[Path], ending: str) -> str:
    for file in (file for file in files if file.is_file() and file.stat().st_size):
        try:
            return printable(read_text(file)).strip()
        except InputError as error:
            problem = f"the {ending} file beside it: {error.faults[0].problem}"
            raise InputError(Fault(problem, "Export it again, or remove it.")) from None
    return ""


def prj_beside(path: Path) -> tuple[str, list[str]]:
    """The coordinate system as well-known text, or nothing; and notes."""
    text = _text_of([path.with_suffix(".prj"), path.with_suffix(".PRJ")], ".prj")
    if re.fullmatch(r"\w+\s*\[.*\]", text, re.S) and text.count("[") == text.count("]"):
        return text, []
    if re.match(r"projection\s+geographic", text, re.I):  # as ArcInfo wrote it
        return GEOGRAPHIC, []
    if re.match(r"epsg:\d+$|\+proj=", text, re.I):
        return well_known_text(text), []
    note = "The .prj file is not well-known text and is ignored. The key crs names its system."
    return "", [note] * bool(text)


def aux_beside(path: Path) -> dict[str, Any]:
    """What GDAL's .aux.xml file has of `nodata`, `scale`, `offset`, `unit` and `crs`."""
    if not (text := _text_of([Path(f"{path}.aux.xml")], ".aux.xml")):
        return {}
    try:
        root = ElementTree.fromstring(text)
        entries = {key: root.findtext(f"PAMRasterBand/{tag}") for tag, key in _BAND.items()}
        found: dict[str, Any] = {key: float(entry) for key, entry in entries.items() if entry}
    except (ElementTree.ParseError, ValueError):
        problem = "the .aux.xml file beside it is damaged"
        raise InputError(Fault(problem, "Export it again, or remove it.")) from None
    words = {"unit": root.findtext("PAMRasterBand/UnitType"), "crs": root.findtext("SRS")}
    return found | {key: word.strip() for key, word in words.items() if word}
