"""Finding the table on a sheet: its header, its columns, and the rows that are not data."""

import functools
import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from planners.sales.io import dates
from planners.sales.io.cells import Row, key
from prmdp_gym.io import numerals

_SAMPLE = 60  # rows from which a column's kind is judged
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|totale|totaal|somme|average|mean)\b.{0,30}"
)
_BAD_FIGURE = re.compile(r"#[A-Z/0]+[!?]|[+-]?inf(inity)?", re.IGNORECASE)  # a fault, never a name
_DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha|day|timestamp)([ _].*)?")


@dataclass
class Table:
    names: list[str]
    kinds: list[str]  # "date", "number", "text" or "empty"
    lines: list[int]
    columns: list[Sequence[str]]
    notes: list[str]

    def find(self, name: str) -> int:
        """The column of a name; an exact match wins over one in another letter case."""
        matches = [i for i, own in enumerate(self.names) if own == name.strip()]
        matches = matches or [i for i, own in enumerate(self.names) if key(own) == key(name)]
        if len(matches) > 1:
            raise ValueError(
                f"columns {matches[0] + 1} and {matches[1] + 1} are both named {name!r}"
            )
        if not matches:
            self.check_names(range(len(self.names)))
            raise ValueError(f"there is no column {name!r}; the columns are {listed(self.names)}")
        return matches[0]

    def check_names(self, columns: Iterable[int]) -> None:
        """Refuse a name that a formula failed to give."""
        for i in columns:
            numerals.refuse_error(self.names[i], f"the header of column {i + 1}")


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(key(text)))


def locate(rows: list[Row], wanted: Collection[str]) -> Table:
    """The table among the rows. A row that holds all the `wanted` names is the header."""
    sample = [cells for _, cells in rows[:: len(rows) // _SAMPLE + 1] + rows[1:_SAMPLE]]
    kinds = _kinds(sample)
    header, keys = _header(rows[:_SAMPLE], kinds), {key(name) for name in wanted}
    holding = [i for i, row in enumerate(rows[:_SAMPLE]) if keys and keys <= set(map(key, row[1]))]
    if holding and header not in holding:
        header = holding[0]
    notes = []
    if header is None:
        names, body = [""] * len(kinds), rows
    else:
        names, body = rows[header][1], rows[header + 1 :]
        if header:
            notes.append(f"Row {rows[header][0]} is the header; what is above it was skipped.")
        if len(body) > 1 and _is_units(body[0][1]):
            notes.append(f"Row {body.pop(0)[0]}, under the header, has no figures and was skipped.")
        if all(numerals.is_number(name) for name in names if name):
            notes.append(f"The numbers in row {rows[header][0]} were taken for the columns' names.")
    width = max(len(names), *(len(cells) for _, cells in body[:_SAMPLE]), 0)
    names = names + [""] * (width - len(names))
    named = width if header is None else max(i for i, name in enumerate(names) if name) + 1
    kinds = _kinds([cells for _, cells in body[:: len(body) // _SAMPLE + 1]], names)[:named]
    body = _without_summaries(body, kinds, notes)
    if not body:
        raise ValueError("the file has no rows of sales")
    for line, cells in body:
        if len(cells) > named and any(cells[named:]):
            raise ValueError(
                f"row {line}, column {named + 1}: there are more cells than the header has names; "
                "a number or a name with a comma in it needs quotes"
            )
    columns: list[Sequence[str]] = [
        [cells[i] if i < len(cells) else "" for _, cells in body] for i in range(named)
    ]
    for i, column in enumerate(columns):
        if kinds[i] == "empty" and any(column):
            kinds[i] = _kinds([[text] for text in column if text])[0]
        if kinds[i] == "empty" and any(map(_is_broken, column)):  # read it, so that it is refused
            kinds[i] = "date" if _DATE_NAME.fullmatch(key(names[i])) else "number"
    names = [
        " ".join(name.split()) or ("sales" if named == 1 else f"column {i + 1}")
        for i, name in enumerate(names[:named])
    ]
    return Table(names, kinds, [line for line, _ in body], columns, notes)


def _kinds(sample: list[list[str]], names: Sequence[str] = ()) -> list[str]:
    """What most of each column's cells are."""
    kinds = []
    columns = itertools.zip_longest(*sample, fillvalue="")
    for name, cells in itertools.zip_longest(names, columns, fillvalue=""):
        bare = bool(_DATE_NAME.fullmatch(key(name)))
        votes = list(map(_vote, cells, itertools.repeat(bare)))
        kinds.append(max(("date", "number", "text"), key=votes.count) if any(votes) else "empty")
    return kinds


@functools.lru_cache(maxsize=2**16)
def _vote(text: str, bare: bool) -> str | None:
    return None if numerals.is_missing(text) or _is_broken(text) else _kind(text, bare)


def _is_broken(text: str) -> bool:
    """Whether a formula failed to give the cell a value, which could have been of any kind."""
    return numerals.is_error(text) and not numerals.is_missing(text)


def _kind(text: str, bare: bool = False) -> str:
    if numerals.is_number(text):
        return "date" if bare and dates.readings(text, True) else "number"
    return "date" if dates.readings(text) else "text"


def _header(rows: list[Row], kinds: list[str]) -> int | None:
    """The last row of words, across the table, before its first row of figures."""
    figures = [i for i, kind in enumerate(kinds) if kind in ("number", "date")]
    with_words = None
    for place, (_, cells) in enumerate(rows):
        own = {
            i: _kind(cells[i])
            for i in figures
            if i < len(cells) and not numerals.is_missing(cells[i])
        }
        if len(figures) > 1 and len(own) < max(len(figures) / 2, 2 - (not cells[0])):
            continue  # a title does not span the table
        misfits = [
            i for i, kind in own.items() if kind != kinds[i] and not _BAD_FIGURE.fullmatch(cells[i])
        ]
        dated = any(kinds[i] == kind == "date" for i, kind in own.items())
        if (figures and not misfits) or (dated and with_words is not None):
            break
        if with_words is None or (2 * len(misfits) > len(own) and not _is_units(cells)):
            with_words = place
    if with_words is None and len(kinds) > 1 and "date" not in kinds:
        return 0  # several columns need names, so these must be numbers
    return with_words


def _is_units(cells: list[str]) -> bool:
    """Whether a row under the header gives units, such as "pcs" for every column, or a rule."""
    words = [cell for cell in cells if cell]
    plain = not any(char.isdigit() for word in words for char in word) and not any(
        numerals.is_missing(word) or numerals.is_error(word) for word in words
    )
    return plain and (
        len(set(words)) < len(words) or not any(char.isalpha() for char in "".join(words))
    )


def _without_summaries(body: list[Row], kinds: list[str], notes: list[str]) -> list[Row]:
    """Drop rows that are labelled as totals, and remarks under the table, and say so."""
    labels = [i for i, kind in enumerate(kinds) if kind == "date"][:1] or [
        i for i in range(len(kinds)) if i == 0 or kinds[i] == "text"
    ]
    totals = {
        text
        for text in set(itertools.chain.from_iterable(cells for _, cells in body))
        if text[:1].isalpha() and is_total(text) and ("date" in kinds or len(text.split()) < 3)
    }

    def is_summary(cells: list[str]) -> bool:
        own = [cells[i] for i in labels if i < len(cells)]
        return not any(own) or not totals.isdisjoint(own)  # with no label, any cell may be it

    skipped = [line for line, cells in body if not totals.isdisjoint(cells) and is_summary(cells)]
    gone = set(skipped)
    kept = [row for row in body if row[0] not in gone]
    if skipped:
        notes.append(
            f"Skipped as totals: row {', '.join(map(str, skipped[:10]))}"
            + (" and more." if len(skipped) > 10 else ".")
        )
    while (
        len(kinds) > 1
        and kept
        and not any(kept[-1][1][1:])
        and _kind(kept[-1][1][0]) == "text" != kinds[0]
        and not _is_broken(kept[-1][1][0])
    ):
        notes.append(f"Row {kept.pop()[0]}, a remark under the table, was skipped.")
    return kept
