"""Samples and records in a pandas or Polars DataFrame. Neither library is imported."""

import functools
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

_FIELDS = ("state", "action", "outcome")
_SYNONYMS = {  # understood in a table of three columns
    "state": ("s", "stock", "obs", "observation"),
    "action": ("a", "order"),
    "outcome": ("x", "demand", "sales", "sold", "arrivals"),
}
_STATE = f"({'|'.join(('state', *_SYNONYMS['state']))})s?"
_NEXT_STATE = re.compile(f"(next|new|to){_STATE}|{_STATE}(next|new|to|prime)")
_UNNAMED = re.compile(r"(column_|f)?\d+")  # the default names of pandas, Polars and NumPy


def column(name: str, values: Any) -> Any:
    """The one column of a DataFrame as an array. Anything else is returned as it is."""
    if not _is_frame(values):
        return values
    if len(values.columns) != 1:
        raise ValueError(
            f"{name} must be one column, got a DataFrame with {list(values.columns)}; pass the "
            "column itself, or give (state, action, outcome) records to estimate_from_records"
        )
    return values.to_numpy()[:, 0]


def check_aligned(**given: Any) -> None:
    """Rows are matched by position, so pandas objects must have one index."""
    indexed = {
        name: values.index
        for name, values in given.items()
        if hasattr(getattr(values, "index", None), "equals")
    }
    for name, index in list(indexed.items())[1:]:
        first = next(iter(indexed))
        if not index.equals(indexed[first]):
            raise ValueError(
                f"{name} and {first} have different indexes, so their rows may not match; "
                "reindex one, or pass .to_numpy() to match them by position"
            )


def records(table: Any) -> Iterable[Any]:
    """Each record as (state, action, outcome), followed by `censored` if a field has that name.

    Fields are found by name in a DataFrame, a structured array, named tuples and dicts.
    """
    if _is_frame(table):
        columns = tuple(table.columns)
        cells = [map(_label, table[columns[place]].to_list()) for place in _places(columns)]
        return zip(*cells, strict=True)
    places = functools.cache(_places)  # so that any warning is given once, not for each record
    return (_by_name(record, places) for record in table)


def _by_name(record: Any, places: Callable[[tuple[Any, ...]], list[int]]) -> Any:
    """A record's fields in the standard order, if they have names; otherwise the record itself."""
    if isinstance(record, Mapping):
        names, cells = tuple(record), list(record.values())
    elif hasattr(record, "_fields"):
        names, cells = tuple(record._fields), list(record)
    elif getattr(getattr(record, "dtype", None), "names", None):
        names, cells = record.dtype.names, record.tolist()
    else:
        return record
    return tuple(_label(cells[place]) for place in places(names))


def _places(columns: tuple[Any, ...]) -> list[int]:
    """The positions of the state, the action, the outcome and any column named `censored`."""
    names = [str(name).strip().lower() for name in columns]
    named = {field: names.index(field) for field in _FIELDS if names.count(field) == 1}
    if (len(named) < 3 and len(names) != 3) or len(set(columns)) < len(columns):
        raise ValueError(
            "records must have columns named state, action and outcome, or just three columns "
            f"in that order, got {list(columns)}"
        )
    for field, synonyms in _SYNONYMS.items():
        matches = [place for place, name in enumerate(names) if name in synonyms]
        if len(matches) == 1:
            named.setdefault(field, matches[0])
    others = [place for place in range(len(names)) if place not in named.values()]
    places = [named[field] if field in named else others.pop(0) for field in _FIELDS]
    for field, place in zip(_FIELDS, places, strict=True):
        if field not in named:
            _check_guess(field, str(columns[place]))
    return places + [place for place in others if names[place] == "censored"]


def _check_guess(field: str, name: str) -> None:
    """Refuse, or warn of, a column that is taken for a field only because of its position."""
    letters = re.sub("[^a-z]", "", name.lower())
    if field == "outcome" and _NEXT_STATE.fullmatch(letters):
        raise ValueError(
            f"the column {name!r} holds the next state, but records need the outcome: the random "
            "count, such as the demand, which a next state need not reveal. Give it in a column "
            "named outcome"
        )
    if not _UNNAMED.fullmatch(name):
        warnings.warn(
            f"the column {name!r} of the records is taken as the {field}, from its position "
            f"alone; if that is right, rename it to {field!r}",
            RuntimeWarning,
            stacklevel=2,
        )


def _is_frame(values: Any) -> bool:
    return hasattr(values, "columns") and hasattr(values, "to_numpy")


def _label(cell: Any) -> Any:
    """A tuple comes as a list from Polars and JSON, and as an array from Parquet through pandas."""
    if isinstance(cell, np.ndarray):
        cell = cell.tolist()
    return tuple(map(_label, cell)) if isinstance(cell, list) else cell
