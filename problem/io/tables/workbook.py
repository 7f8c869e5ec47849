"""From a workbook to rows of cells, sheet by sheet."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError

import python_calamine as calamine

from postodds.problem.errors import InputError
from postodds.problem.io.tables import extent
from postodds.problem.io.tables.cells import Cell
from postodds.problem.io.tables.rows import Row
from postodds.problem.io.tables.source import require_cells, require_size, unpacking

type Places = list[tuple[int, int]]

_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*[^/>])>")
_PLACE = re.compile(rb'\br="([A-Z]{1,3})(\d+)"')
_STYLE = re.compile(rb'\bs="(\d+)"')
_BUILT_IN_PERCENT = {"9", "10"}


def sheets_of(content: bytes) -> Iterator[tuple[str, list[Row]]]:
    """Visible sheets come first. A cell shown as 2.5% reads as that text, as it would from CSV."""
    try:
        with unpacking():
            percents = _inspect(content)
        book = calamine.load_workbook(io.BytesIO(content))
        hidden = {
            s.name: s.visible != calamine.SheetVisibleEnum.Visible for s in book.sheets_metadata
        }
        cells = 0
        for name in sorted(hidden, key=hidden.__getitem__):
            sheet = book.get_sheet_by_name(name)
            cells += sheet.height * sheet.width
            require_cells(cells)
            if sheet.start is not None:
                yield name, _rows(sheet.to_python(), sheet.start, percents.get(name, []))
    except InputError:
        raise
    except (
        calamine.CalamineError,
        ElementTree.ParseError,
        ExpatError,
        KeyError,
        ValueError,
    ) as error:
        raise InputError(f"the workbook is damaged or locked ({error}).") from None


def _rows(grid: list[list[Cell]], start: tuple[int, int], percents: Places) -> list[Row]:
    for row, column in percents:
        i, j = row - start[0], column - start[1]
        if 0 <= i < len(grid) and 0 <= j < len(grid[i]) and type(grid[i][j]) in (int, float):
            grid[i][j] = f"{Decimal(f'{grid[i][j]:.15g}').scaleb(2):f}%"
    return [
        Row(line, [cell.strip() if isinstance(cell, str) else cell for cell in cells])
        for line, cells in enumerate(grid, start[0] + 1)
    ]


def _inspect(content: bytes) -> dict[str, Places]:
    """Hold the workbook to the limits, and find the percent cells, which calamine doesn't mark."""
    if not content.startswith(b"PK"):
        extent.require_xls(content)
        return {}
    archive = zipfile.ZipFile(io.BytesIO(content))
    require_size(sum(member.file_size for member in archive.infolist()))
    if "content.xml" in archive.namelist():
        extent.require_ods(archive)
    if "xl/workbook.xml" not in archive.namelist():
        extent.require_xlsb(archive)
        return {}
    styles, paths = _percent_styles(archive), _sheet_paths(archive)
    extent.require_xlsx(archive, paths.values())
    return {
        name: _styled_places(archive.read(path), styles) for name, path in paths.items() if styles
    }


def _styled_places(xml: bytes, styles: set[int]) -> Places:
    places = []
    for attributes in _FILLED_CELL.findall(xml):
        style, place = _STYLE.search(attributes), _PLACE.search(attributes)
        if style and place and int(style[1]) in styles:
            places.append((int(place[2]) - 1, extent.column_number(place[1].decode()) - 1))
    return places


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    percent = _BUILT_IN_PERCENT | {
        form.attrib["numFmtId"]
        for form in root.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", form.get("formatCode", ""))
    }
    styles = root.iterfind("{*}cellXfs/{*}xf")
    return {k for k, style in enumerate(styles) if style.get("numFmtId") in percent}


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: posixpath.join("/xl", link.attrib["Target"]) for link in links}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    return {
        sheet.attrib["name"]: posixpath.normpath(targets[value])[1:]
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }
