"""A CSV or xlsx table as people save it: any delimiter, a title above the header, empty rows, decimal commas."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from opcbridge.inputs.problems import InputError, Place
from opcbridge.inputs.scalars import parse_number
from opcbridge.inputs.text import decode, read_bytes

_MOST_ROWS = 100_000
_MOST_COLUMNS = 200
_MOST_UNPACKED = 200 * 2**20
_HEADER_WITHIN = 50
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_DECIMALS = re.compile(r"[-+]?[0-9]*([.,])[0-9]+")
Line = tuple[Place, list[str]]


@dataclass(frozen=True)
class Row:
    """One row below the header, with its cells by column name."""

    place: Place
    cells: Mapping[str, str]
    """By column name. A column that the table lacks is missing here too."""
    text: str
    """The whole row, for a report."""
    decimal_signs: frozenset[str]
    """The signs that this table is known to write decimals with."""
    overflows: bool

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float | None:
        """Raises ValueError rather than guess whether 1,000 is one or a thousand."""
        text = self[column].replace("−", "-")
        if text in ("", "-", "–"):
            return None
        if (ambiguous := _THOUSANDS_OR_DECIMALS.fullmatch(text)) and self.decimal_signs != {ambiguous[1]}:
            raise ValueError(f'{column}: "{text}" may have decimals or thousands. Write it without a thousands sign.')
        try:
            return parse_number(text.replace(",", ".") if _DECIMALS.fullmatch(text) else text)
        except ValueError:
            raise ValueError(f'{column}: "{text}" is not a number') from None


@dataclass(frozen=True)
class Table:
    """The rows of a file, and the columns that were recognised in its header."""

    columns: frozenset[str]
    ignored: list[str]
    """Headings that match no known column."""
    rows: list[Row]


def read_table(
    path: Path, headings: Mapping[str, str], needed: set[str], encoding: str | None = None, sheet: str | None = None
) -> Table:
    """`headings` gives the column name for each heading, in lower case without spaces and signs."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at(Place(str(path)), "this is an old .xls file. Save it as .xlsx or CSV.")
    candidates = (
        _sheets(data, path, sheet) if data.startswith(b"PK") else _dialects(decode(data, str(path), encoding), path)
    )
    found = [
        (name, table)
        for name, lines, uses_decimal_point in candidates
        if (table := _below_header(lines, headings, needed, uses_decimal_point))
    ]
    if not found:
        raise InputError.at(Place(str(path), 1), f"no header row with the columns {' and '.join(sorted(needed))}")
    if len(found) > 1 and found[0][0]:
        raise InputError.at(
            Place(str(path)),
            f"several sheets hold a table: {', '.join(name for name, _ in found)}. Choose one with --sheet.",
        )
    return max((table for _, table in found), key=lambda table: len(table.columns))


def _dialects(text: str, path: Path) -> Iterator[tuple[str, list[Line], bool]]:
    for delimiter in ",;\t|":
        reader, lines, first = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), [], 1
        try:
            for cells in reader:
                lines.append((Place(str(path), first), cells))
                first = reader.line_num + 1
        except csv.Error as error:
            raise InputError.at(Place(str(path), first), f"not valid CSV: {error}") from None
        yield "", lines, delimiter == ","


def _sheets(data: bytes, path: Path, wanted: str | None) -> list[tuple[str, list[Line], bool]]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNPACKED:
            raise ValueError("it is too large once unpacked")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in (sheet for sheet in book.worksheets if wanted in (None, sheet.title)):
                sheet.reset_dimensions()
                lines = []
                for number, cells in enumerate(sheet.iter_rows(max_col=_MOST_COLUMNS, values_only=True), 1):
                    if number > _MOST_ROWS:
                        raise ValueError(f"it has more than {_MOST_ROWS:,} rows")
                    lines.append((Place(str(path), number), [_cell_text(cell) for cell in cells]))
                sheets.append((sheet.title, lines, True))
    # A broken workbook fails in the zip, XML or any other layer.
    except Exception as error:
        raise InputError.at(Place(str(path)), f"cannot read the workbook: {error}") from None
    if not sheets:
        raise InputError.at(Place(str(path)), f'there is no sheet "{wanted}". It has: {", ".join(book.sheetnames)}')
    return sheets


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _below_header(
    lines: list[Line], headings: Mapping[str, str], needed: set[str], uses_decimal_point: bool
) -> Table | None:
    lines = [
        (place, [cell.replace("\xa0", " ").strip() for cell in cells])
        for place, cells in lines
        if any(map(str.strip, cells))
    ]
    for at, (place, header) in enumerate(lines[:_HEADER_WITHIN]):
        names = [headings.get(re.sub(r"[\W_]", "", cell).lower()) for cell in header]
        if not needed <= set(names):
            continue
        if twice := [cell for cell, name in zip(header, names, strict=True) if name and names.count(name) > 1]:
            raise InputError.at(place, f"the columns {' and '.join(twice)} mean the same. Remove or rename one.")
        body = [(place, cells) for place, cells in lines[at + 1 :] if cells != header]
        named = [{name: cell for name, cell in zip(names, cells, strict=False) if name} for _, cells in body]
        numbers = (cell for row in named for name, cell in row.items() if name not in needed)
        signs = {
            match[1]
            for cell in numbers
            if (match := _DECIMALS.fullmatch(cell)) and not _THOUSANDS_OR_DECIMALS.fullmatch(cell)
        }
        known = frozenset(signs or ("." if uses_decimal_point else ""))
        rows = [
            Row(place, row, " | ".join(cells).rstrip(" |"), known, any(cells[len(header) :]))
            for (place, cells), row in zip(body, named, strict=True)
        ]
        ignored = [cell for cell, name in zip(header, names, strict=True) if cell and not name]
        return Table(frozenset(name for name in names if name), ignored, rows)
    return None
