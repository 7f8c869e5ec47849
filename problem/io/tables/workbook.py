"""Reading a workbook into rows of cells, sheet by sheet, with the library calamine.

A cell that is shown as 2.5% is stored as 0.025, and calamine doesn't say which cells are shown so.
For an .xlsx, which is a zip of XML files, those cells are found here from their styles.
"""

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

# Cells by their row and column, both from 0.
type Places = list[tuple[int, int]]

# The opening tag of a cell that has content, and that tag's attributes for its place and its style,
# as in <c r="B7" s="3">.
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*[^/>])>")
_PLACE = re.compile(rb'\br="([A-Z]{1,3})(\d+)"')
_STYLE = re.compile(rb'\bs="(\d+)"')
# The numbers of Excel's own formats 0% and 0.00%.
_BUILT_IN_PERCENT = {"9", "10"}


def sheets_of(content: bytes) -> Iterator[tuple[str, list[Row]]]:
    """Yield the name and the rows of each sheet that is not empty, with visible sheets first.

    A cell that is shown as 2.5% reads as that text, as it would from CSV.
    """
    try:
        with unpacking():
            percent_cells = _check_and_find_percents(content)
        book = calamine.load_workbook(io.BytesIO(content))
        is_hidden = {
            about.name: about.visible != calamine.SheetVisibleEnum.Visible
            for about in book.sheets_metadata
        }
        n_cells = 0
        for name in sorted(is_hidden, key=lambda name: is_hidden[name]):
            sheet = book.get_sheet_by_name(name)
            n_cells += sheet.height * sheet.width
            require_cells(n_cells)
            if sheet.start is not None:
                yield name, _rows(sheet.to_python(), sheet.start, percent_cells.get(name, []))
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


def _rows(grid: list[list[Cell]], start: tuple[int, int], percent_cells: Places) -> list[Row]:
    """Return a sheet's rows, from the grid of its cells, whose top left corner is at `start`."""
    first_row, first_column = start
    for row, column in percent_cells:
        i = row - first_row
        j = column - first_column
        if 0 <= i < len(grid) and 0 <= j < len(grid[i]) and type(grid[i][j]) in (int, float):
            # In decimal arithmetic, since 100 * 0.07 is 7.000000000000001 in floats.
            percent = Decimal(f"{grid[i][j]:.15g}").scaleb(2)
            grid[i][j] = f"{percent:f}%"
    rows = []
    for line, cells in enumerate(grid, start=first_row + 1):
        rows.append(Row(line, [cell.strip() if isinstance(cell, str) else cell for cell in cells]))
    return rows


def _check_and_find_percents(content: bytes) -> dict[str, Places]:
    """Return the cells of each sheet that are shown as percentages, which only an .xlsx tells.

    First raise an `InputError` if the workbook, of whatever format, is over the size limits.
    """
    if not content.startswith(b"PK"):  # Every format but .xls is a zip.
        extent.require_xls(content)
        return {}
    archive = zipfile.ZipFile(io.BytesIO(content))
    require_size(sum(member.file_size for member in archive.infolist()))
    if "content.xml" in archive.namelist():
        extent.require_ods(archive)
    if "xl/workbook.xml" not in archive.namelist():
        extent.require_xlsb(archive)
        return {}
    styles = _percent_styles(archive)
    paths = _sheet_paths(archive)
    extent.require_xlsx(archive, paths.values())
    if not styles:
        return {}
    return {name: _styled_places(archive.read(path), styles) for name, path in paths.items()}


def _styled_places(xml: bytes, styles: set[int]) -> Places:
    """Return the places of a sheet's filled cells that have one of these styles."""
    places = []
    for attributes in _FILLED_CELL.findall(xml):
        style = _STYLE.search(attributes)
        place = _PLACE.search(attributes)
        if style and place and int(style[1]) in styles:
            letters, digits = place.groups()
            places.append((int(digits) - 1, extent.column_number(letters.decode()) - 1))
    return places


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    """Return the numbers of the styles that show a number as a percentage."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    percent_formats = set(_BUILT_IN_PERCENT)
    for number_format in root.iterfind("{*}numFmts/{*}numFmt"):
        # A % sign that is quoted or escaped is only shown, and doesn't scale the number.
        without_literals = re.sub(r'"[^"]*"|[\\_*].', "", number_format.get("formatCode", ""))
        if "%" in without_literals:
            percent_formats.add(number_format.attrib["numFmtId"])
    styles = root.iterfind("{*}cellXfs/{*}xf")
    return {k for k, style in enumerate(styles) if style.get("numFmtId") in percent_formats}


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the path in the archive of each sheet's XML, by the sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: posixpath.join("/xl", link.attrib["Target"]) for link in links}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    paths = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        for key, link_id in sheet.attrib.items():
            if key.endswith("}id"):  # The attribute r:id, with its namespace spelled out.
                paths[sheet.attrib["name"]] = posixpath.normpath(targets[link_id])[1:]
    return paths
