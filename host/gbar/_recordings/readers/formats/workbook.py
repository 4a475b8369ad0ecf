"""Excel and OpenDocument workbooks. Each sheet is read as the text table that it would save as."""

import csv
import io
from pathlib import Path
from typing import Any

from gbar._recordings.readers.formats.extras import library
from gbar._recordings.readers.formats.text import parse_table
from gbar._recordings.readers.source import Source, in_sequence
from gbar._recordings.readers.units import parse_unit
from gbar._support.errors import RecordingError

_FEWEST_ROWS = 50  # of numbers: a sheet with fewer, beside one with more, is notes


def read_workbook(path: Path, decimal: str | None) -> Source:
    calamine = library("python_calamine", "excel", path)
    with path.open("rb") as file:  # by its contents, not by its name
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = {
        x: book.get_sheet_by_name(x).to_python(skip_empty_area=False) for x in book.sheet_names
    }
    counts = {name: sum(map(_has_number, rows)) for name, rows in sheets.items()}
    tables = [name for name in sheets if counts[name] >= _FEWEST_ROWS] or list(sheets)[:1]
    parts = [_sheet(f"{path.name}, sheet {name!r}", sheets[name], decimal) for name in tables]
    notes = [f"the sheet {x!r} was passed over" for x in sheets if x not in tables and sheets[x]]

    kinds = [{unit.base for c in x.channels if (unit := parse_unit(c.unit))} for x in parts]
    if len(parts) > 1 and not any({"mV", "pA"} <= kind for kind in kinds) and kinds[0] != kinds[1]:
        channels = [channel for part in parts for channel in part.channels]  # v apart from u
    else:
        channels = in_sequence(part.channels for part in parts)
        if len(channels) > len(parts[0].channels):
            raise RecordingError(
                f"{path.name} has sheets with different labels ({', '.join(tables)}). Label them "
                "alike if they are sweeps, or keep only one."
            )
        notes += [f"the sheets {', '.join(tables)} were read as sweeps"] * (len(parts) > 1)
    return Source(path.name, "workbook", channels, notes, tabular=True)


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(x, int | float) or str(x).lstrip("-")[:1].isdigit() for x in row)


def _sheet(name: str, rows: list[list[Any]], decimal: str | None) -> Source:
    def cell(x: Any) -> str:
        if isinstance(x, float):
            return repr(x).replace(".", decimal or ".")
        return " ".join(str(x).split())

    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(cell, x) for x in rows)
    size = text.tell()
    text.seek(0)
    return parse_table(text, size, name, decimal).source("workbook")
