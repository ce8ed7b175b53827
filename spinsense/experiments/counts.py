"""Counts that were measured elsewhere, in the forms that Qiskit and spreadsheets give them."""

import csv
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from numbers import Integral
from typing import Any

from spinsense import limits
from spinsense.errors import InputError, invalid
from spinsense.experiments.files import parse_json, read_text
from spinsense.spec import choose, exact, fold

BIT_ORDERS = ("qiskit", "reversed")

_BITS = re.compile(r"(?:0b)?[01]+|0x[0-9a-f]+")
_ROUNDED = re.compile(r"\d[.,]?\d*e\+?\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")
_DELIMITERS = "\t;|,:"
_OUTCOME_TITLE = re.compile(r"bit|outcome|state|result|key", re.IGNORECASE)
_COUNT_TITLE = re.compile(r"count|shots|freq|occurr|hits|^n$", re.IGNORECASE)

#: Where an entry is, for messages; its outcome; and its count.
Entry = tuple[str, object, object]


class _Pairs(list[tuple[str, Any]]):
    """A JSON object with its repeated keys kept."""


def read_counts(source: Any, width: int, bit_order: str = "qiskit") -> Counter[int]:
    """The count of each outcome, as a number in which classical bit i has the value 2ⁱ.

    `source` is a file, a mapping of outcomes to counts, a list of shots, or a Qiskit result.
    """
    backwards = choose(bit_order, BIT_ORDERS, "bit_order") == "reversed"
    name = str(source) if isinstance(source, str | os.PathLike) else "counts"
    totals = Counter[str]()
    for place, key, count in _entries(source, name, width):
        text = (
            hex(key)
            if isinstance(key, Integral) and not isinstance(source, list)
            else _outcome(key)
        )
        if not _BITS.fullmatch(text):
            cause = (
                "is a bit string that a spreadsheet rounded to a number. Save the column as text"
                if _ROUNDED.fullmatch(text)
                else f"must be a string of {width} bits, or hexadecimal such as 0x1f"
            )
            raise invalid(place, cause, key)
        totals[text] += _count(place, count)
    if not 0 < totals.total() <= limits.SHOTS:
        raise invalid(name, f"must hold from 1 to {limits.SHOTS:,} shots", totals.total())
    _check_widths(list(totals), width, name)
    values = Counter[int]()
    for text, count in totals.items():
        value = int(text, 16 if text.startswith("0x") else 2)
        values[int(f"{value:0{width}b}"[::-1], 2) if backwards else value] += count
    return +values


def _outcome(key: object) -> str:
    """An outcome without the spaces between registers, or the quotes that keep it text."""
    if isinstance(key, list | tuple):
        return "".join(map(str, key))
    return re.sub(r"""[\s_'"]|^=""", "", str(key)).lower()


def _count(place: str, value: object) -> int:
    rule = "must have a count that is a whole number, not negative"
    if isinstance(value, str):
        if _GROUPED.fullmatch(value.strip()):
            raise invalid(
                place, "has a count whose separator could mark thousands or decimals", value
            )
        value = value.replace(",", ".")
    try:
        number = exact(value, rule)
    except InputError as error:
        raise InputError(place, error.problem) from None
    if number < 0 or number.denominator != 1:
        raise invalid(place, rule, value)
    return int(number)


def _check_widths(outcomes: list[str], width: int, name: str) -> None:
    strings = [text.removeprefix("0b") for text in outcomes if not text.startswith("0x")]
    wrong = [text for text in strings if len(text) != width]
    wrong += [text for text in outcomes if text.startswith("0x") and int(text, 16) >> width]
    if not wrong:
        return
    lengths = set(map(len, strings))
    if len(lengths) > 1 and max(lengths) <= width and all(t == "0" or t[0] == "1" for t in strings):
        rule = (
            f"must have outcomes of {width} bits, but their leading zeros are gone, as when a "
            "spreadsheet reads them as numbers. Save the column as text"
        )
    else:
        rule = f"must have outcomes of the width that the exported circuit measures, {width} bits"
    size = "" if wrong[0].startswith("0x") else f", which has {len(wrong[0])}"
    raise invalid(name, rule, wrong[0][:60] + size)


def _entries(source: Any, name: str, width: int) -> Iterable[Entry]:
    if isinstance(source, str | os.PathLike):
        text = read_text(source, limits.COUNTS_BYTES)
        if not text.lstrip().startswith(("{", "[")):
            return _table_entries(text, name, width)
        source = parse_json(text, name, _Pairs)
    source = _from_qiskit(source)
    pairs = source.items() if isinstance(source, Mapping) else source
    if isinstance(source, Mapping | _Pairs):
        inner = [value for key, value in pairs if fold(key) == "counts"]
        if len(inner) == 1 and isinstance(inner[0], Mapping | list):
            return _entries(inner[0], name, width)
        return ((f"{name}, outcome {str(key)[:60]}", key, count) for key, count in pairs)
    if isinstance(source, list | tuple):
        if len(source) == 1 and isinstance(source[0], Mapping | _Pairs):
            return _entries(source[0], name, width)
        return ((f"{name}, shot {i + 1}", _outcome(shot), 1) for i, shot in enumerate(source))
    raise invalid(name, "must map bit strings to counts, list shots, or be a Qiskit result", source)


def _from_qiskit(source: Any) -> Any:
    """The counts in a `PrimitiveResult`, a `SamplerPubResult`, a `BitArray` or a `Result`."""
    if type(source).__name__ == "PrimitiveResult":
        if len(source) != 1:
            raise invalid("counts", "must be the result of one circuit", f"{len(source)} results")
        source = source[0]
    if hasattr(source, "join_data"):
        source = source.join_data()
    if getattr(source, "size", 1) != 1 and hasattr(source, "num_shots"):
        raise invalid("counts", "must be for one value of θ", f"{source.size} values")
    return source.get_counts() if hasattr(source, "get_counts") else source


def _table_entries(text: str, name: str, width: int) -> Iterator[Entry]:
    """Columns in any common dialect, or one shot a line. Words above the data are skipped."""
    lines: dict[str, tuple[int, int]] = {}  # Each distinct line: where it first is, and how often.
    for number, match in enumerate(re.finditer("^.*$", text, re.MULTILINE), 1):
        line = match[0].strip(" ")
        if line.strip(f'{_DELIMITERS} "') and not line.lstrip('"').startswith("#"):
            first, times = lines.get(line, (number, 0))
            lines[line] = first, times + 1
    header = ""
    for header in list(takewhile(lambda line: _is_words(line, width), lines)):
        del lines[header]
    delimiter = next((d for d in _DELIMITERS if any(d in line.strip() for line in lines)), None)
    if delimiter is None and all(len(_outcome(line)) == width for line in lines):
        yield from ((f"{name}, line {at}", line, times) for line, (at, times) in lines.items())
        return

    def cells(line: str) -> list[str]:
        if delimiter is None:
            return line.rsplit(None, 1)
        try:
            row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(name, f"is not valid CSV: {error}") from None
        return [cell.strip() for cell in row]

    first_row = cells(next(iter(lines)))
    columns = _columns(cells(header), first_row)
    for line, (number, times) in lines.items():
        row, place = cells(line), f"{name}, line {number}"
        if delimiter is None and len(row) == len(first_row) == 1:
            yield place, line, times
        elif len(columns) == 2 and _filled(row) == _filled(first_row):
            yield place, row[columns[0]], _count(place, row[columns[1]]) * times
        else:
            rule = "must be a bit string and its count, or one shot, like each other line"
            raise invalid(place, rule, line)


def _is_words(line: str, width: int) -> bool:
    """Whether a line is a title or a header: it has a word, and nothing that is an outcome."""
    parts = map(_outcome, [*re.split(f"[{_DELIMITERS}]", line), *line.split()[:1]])
    outcome = any(_BITS.fullmatch(p) and (len(p) == width or p.startswith("0x")) for p in parts)
    return bool(re.search(r"[^\W\d_]{3}", line)) and not outcome


def _filled(row: list[str]) -> list[int]:
    return [index for index, cell in enumerate(row) if cell]


def _columns(titles: list[str], row: list[str]) -> list[int]:
    """The columns of the outcome and the count: by their titles, or else the filled ones."""
    filled = [index for index in _filled(row) if index < len(titles)]
    counts = [index for index in filled if _COUNT_TITLE.search(titles[index])]
    others = [index for index in filled if index not in counts]
    outcomes = [index for index in others if _OUTCOME_TITLE.search(titles[index])] or others
    return outcomes + counts if len(outcomes) == len(counts) == 1 else _filled(row)
