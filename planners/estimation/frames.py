"""Samples and records in a pandas or Polars DataFrame. Neither library is imported."""

from collections.abc import Iterable, Mapping
from typing import Any

_FIELDS = ("state", "action", "outcome")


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
        columns = list(table.columns)
        cells = [map(_label, table[columns[place]].to_list()) for place in _places(columns)]
        return zip(*cells, strict=True)
    return map(_by_name, table)


def _by_name(record: Any) -> Any:
    """A record's fields in the standard order, if they have names; otherwise the record itself."""
    if isinstance(record, Mapping):
        names, cells = list(record), list(record.values())
    elif hasattr(record, "_fields"):
        names, cells = list(record._fields), list(record)
    elif getattr(getattr(record, "dtype", None), "names", None):
        names, cells = list(record.dtype.names), record.tolist()
    else:
        return record
    return tuple(cells[place] for place in _places(names))


def _places(columns: list[Any]) -> list[int]:
    """The positions of the state, the action, the outcome and any column named `censored`."""
    names = [str(name).strip().lower() for name in columns]
    named = {field: names.index(field) for field in _FIELDS if names.count(field) == 1}
    others = [place for place in range(len(names)) if place not in named.values()]
    if (len(named) < 3 and len(names) != 3) or len(set(columns)) < len(columns):
        raise ValueError(
            "records must have columns named state, action and outcome, or just three columns "
            f"in that order, got {columns}"
        )
    places = [named[field] if field in named else others.pop(0) for field in _FIELDS]
    return places + [place for place in others if names[place] == "censored"]


def _is_frame(values: Any) -> bool:
    return hasattr(values, "columns") and hasattr(values, "to_numpy")


def _label(cell: Any) -> Any:
    """Polars holds a tuple as a list."""
    return tuple(cell) if isinstance(cell, list) else cell
