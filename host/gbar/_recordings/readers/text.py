"""Text tables, as people and spreadsheets really save them."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from gbar._recordings.readers.columns import source_from_columns
from gbar._recordings.readers.source import Channel, Series, Source
from gbar._recordings.readers.units import parse_unit, split_label
from gbar._recordings.recording import Floats
from gbar._recordings.spool import Spool, check_size
from gbar._support.errors import RecordingError
from gbar._support.progress import progress

_HEAD_LINES = 1000
_CHUNK_CHARACTERS = 1 << 21
_DELIMITERS = ("\t", ";", "|", ",", None)  # None is any run of spaces
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf(inity)?)", re.I)
_CELL_ERROR = r"#([A-Z/0]+[!?]|N/?[ADV]\b)"  # a spreadsheet's #DIV/0! or #N/A is not a comment
_NO_DATA = re.compile(rf"""[\s,;|"']*$|\s*(?!{_CELL_ERROR})[#%]""")
_PLAIN = str.maketrans("−\xa0\u202f（）［］", "-  ()[]", "\ufeff\x1a")


@dataclass
class Layout:
    delimiter: str | None
    decimal: str
    above: list[str]  # the lines before the numbers
    first: list[str]  # the first row of them
    width: int
    numeric: list[int]  # the columns that hold numbers

    def split(self, line: str) -> list[str]:
        return _fields(line, self.delimiter)


def read_text(path: Path, decimal: str | None) -> Source:
    layout, series = read_table(path, decimal)
    labels = _labels(layout)
    for i, ((_, unit), text) in enumerate(zip(labels, layout.first, strict=False)):
        if text and parse_unit(unit) and i not in layout.numeric:
            raise RecordingError(
                f"{path.name}, line {len(layout.above) + 1}, column {i + 1} is {text[:40]!r}, not "
                "a plain number. Save that column as plain numbers."
            )
    columns = [Channel(*labels[i], [x]) for i, x in zip(layout.numeric, series, strict=True)]
    return source_from_columns(path.name, "text table", columns)


def read_table(path: Path, decimal: str | None) -> tuple[Layout, list[Series]]:
    """The layout of a table, and each of its numeric columns."""
    size = path.stat().st_size
    with path.open(encoding=_encoding(path), errors="replace") as file:
        head = [
            x.translate(_PLAIN)
            for x in itertools.islice(iter(lambda: file.readline(1 << 16), ""), _HEAD_LINES)
        ]
        layout = _layout(head, decimal, path.name)
        check_size(
            size * len(head) / len("".join(head).encode(file.encoding, "replace")), path.name
        )
        spool, number = Spool(len(layout.numeric)), len(layout.above) + 1

        def chunks() -> Iterator[list[str]]:
            yield head[len(layout.above) :]
            while text := file.read(_CHUNK_CHARACTERS):
                text += file.readline(1 << 16)
                advance(len(text))
                yield (
                    text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)
                ).splitlines()

        with progress("reading", size, "B") as advance:
            for lines in chunks():
                spool.append(_numbers(lines, layout, number, path.name))
                number += len(lines)

    def column(i: int) -> Series:
        return Series(len(spool), lambda a, b: spool[a:b][:, i])

    return layout, [column(i) for i in range(len(layout.numeric))]


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros) and start.count(0) < 0.6 * len(start):
            return encoding
    if b"\0" in start:
        raise RecordingError(
            f"{path.name} is neither text nor a format that gbar knows (ABF, ATF, NWB, Igor, "
            "NumPy). Save it as CSV."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # numbers read the same in every legacy code page
    return "utf-8"


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        fields = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)
    else:
        try:
            fields = next(
                csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), []
            )
        except csv.Error:
            fields = [line]
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _numeric(fields: list[str]) -> list[int]:
    return [i for i, field in enumerate(fields) if _NUMBER.fullmatch(field)]


def _layout(head: list[str], decimal: str | None, name: str) -> Layout:
    """The data are the run of like rows that ends the head. Titles and labels are above it."""
    filled = [(k, line) for k, line in enumerate(head) if not _NO_DATA.match(line)]
    if not filled:
        raise RecordingError(f"{name} holds no data. Check the path.")
    sample = [line for _, line in filled[len(filled) // 2 :]]
    allowed = [d for d in _DELIMITERS if d != "," or decimal != "," or '"' in sample[0]]
    delimiter = next(
        d
        for d in allowed
        if d is None or sum(len(_fields(x, d)) > 1 for x in sample) > len(sample) / 2
    )
    rows = [(k, _fields(line, delimiter)) for k, line in filled]
    shapes = [(len(fields), _numeric(fields)) for _, fields in rows]
    width, numeric = max(shapes[len(rows) // 2 :], key=shapes[len(rows) // 2 :][:50].count)
    if not numeric:
        raise RecordingError(f"{name} holds no table of numbers. Check the path and the format.")
    # The data start below the last row of labels. Any row of numbers after that is meant as
    # data, so a damaged one is reported instead of being taken for a title.
    body = next(
        (i for i in range(len(rows)) if shapes[i : i + 3] == [(width, numeric)] * 3), len(rows) - 1
    )
    start = max(
        (i + 1 for i in range(body) if shapes[i][0] >= width and not shapes[i][1]), default=0
    )
    fewest = (len(numeric) + 1) // 2 if start else len(numeric) // 2 + 1
    first = next(i for i in range(start, len(rows)) if len(shapes[i][1]) >= fewest)
    layout = Layout(
        delimiter, decimal or ".", head[: rows[first][0]], rows[first][1], width, numeric
    )
    if decimal is None:
        layout.decimal = _decimal([fields for _, fields in rows[first:]], layout, name)
    return layout


def _decimal(rows: list[list[str]], layout: Layout, name: str) -> str:
    numbers = [field for fields in rows for field in fields if _NUMBER.fullmatch(field)]
    commas, points = (next((x for x in numbers if mark in x), None) for mark in ",.")
    if commas and points:
        both = next((x for x in numbers if "," in x and "." in x), None)
        if both is None:
            _ambiguous(name, f"has both {commas!r} and {points!r}")
        return "," if both.rfind(",") > both.rfind(".") else "."
    if layout.delimiter == "," and layout.width == 2 and not (commas or points):
        labelled = any(len(layout.split(line)) == 2 for line in layout.above)
        if not labelled and all(fields[-1].isdigit() for fields in rows):
            _ambiguous(name, f"has rows like {','.join(rows[0])!r}, which may be one number or two")
    return "," if commas else "."


def _ambiguous(name: str, cause: str) -> NoReturn:
    raise RecordingError(f"{name} {cause}. Say which mark is decimal: --decimal , or --decimal .")


def _labels(layout: Layout) -> list[tuple[str, str]]:
    """Each column's name and unit, from a header row and perhaps a row of units below it."""
    rows = [layout.split(line.lstrip("#% ")) for line in layout.above]
    rows = [row for row in rows if any(row)]
    units: list[str] = []
    if len(rows) > 1 and len(rows[-2]) >= layout.width:
        bare = [field.strip("()[]- ") for field in rows[-1]]
        if sum(bool(parse_unit(x)) for x in bare) > sum(map(bool, bare)) / 2:
            units = bare
            rows.pop()
    # A header is wider than the data if its last columns are empty.
    wide_enough = [row for row in reversed(rows) if len(row) >= layout.width]
    header = min(wide_enough, key=len, default=[""] * layout.width)
    labels = []
    for i, (label, unit) in enumerate(itertools.zip_longest(header, units, fillvalue="")):
        own_name, own_unit = split_label(label)
        labels.append((own_name or f"column {i}", unit or own_unit))
    return labels


def _numbers(lines: list[str], layout: Layout, number: int, name: str) -> Floats:
    """The rows among `lines`, the first of which is line `number` of the file."""
    if layout.decimal == "." and len(layout.numeric) == layout.width and any(map(str.strip, lines)):
        try:  # the usual, clean case, at the speed of C
            rows = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
            if rows.shape[1] == layout.width and np.isfinite(rows).all():
                return rows
        except ValueError:
            pass
    filled = ((k, line) for k, line in enumerate(lines, number) if not _NO_DATA.match(line))
    values = [_row(line, layout, f"{name}, line {k}") for k, line in filled]
    return np.array(values).reshape(-1, len(layout.numeric))


def _row(line: str, layout: Layout, where: str) -> list[float]:
    fields = layout.split(line)
    if not layout.numeric[-1] < len(fields) <= layout.width:
        cause = "is it cut short" if len(fields) < layout.width else "are two rows run together"
        raise RecordingError(
            f"{where} has {len(fields)} value(s) where the other rows have {layout.width}: "
            f"{cause}? If the file is truncated, remove that line; otherwise repair it."
        )
    grouping = "," if layout.decimal == "." else "."
    grouped = rf"[-+]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{layout.decimal}]\d*)?"
    values = []
    for i in layout.numeric:
        text = fields[i]
        if grouping in text and re.fullmatch(grouped, text):
            text = text.replace(grouping, "")
        try:
            value = np.nan if grouping in text or "_" in text else float(text.replace(",", "."))
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            shown = "NaN" if text.lower() == "nan" else repr(fields[i][:40]) if text else "empty"
            raise RecordingError(
                f"{where}, column {i + 1} is {shown}, not a finite number. Repair or "
                "remove that row."
            )
        values.append(value)
    return values
