"""Read samples and records that have named columns, without importing pandas or Polars."""

import functools
import itertools
import re
import reprlib
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import IntArray
from prmdp_gym.models.mdp import MDP

_FIELDS = ("state", "action", "outcome")
_SYNONYMS = {  # understood in a table of three columns
    "state": ("s", "stock", "obs", "observation"),
    "action": ("a", "order"),
    "outcome": ("x", "demand", "sales", "sold", "arrivals"),
}
# The next three patterns match a name that `_normalised` has reduced to letters and digits.
_STATE = f"({'|'.join(('state', 'inventory', *_SYNONYMS['state']))})s?(level)?"
_NEXT_STATE = re.compile(
    rf"(next|new|to|successor|closing|ending|end|final){_STATE}\d*|next|successors?"
    rf"|{_STATE}((next|new|to|prime|after|end)\d*|(t|tp|tplus)?1|2)"
)
_CENSORED = re.compile(
    "(is|was)?((right)?censor(ed|ing)?|soldout|sellout|stock(ed)?out|outofstock)(flag)?"
)
_NEVER_CENSORING = re.compile(f"index|rewards?|done|terminal|terminated|{_NEXT_STATE.pattern}")
_TRANSITION = {  # the fields of a logged transition, and the normalised names that each may have
    "state": re.compile(f"(from|current)?{_STATE}(from|t)?"),
    "action": re.compile("(action|act|a|order)s?t?"),
    "next_state": _NEXT_STATE,
}
_NEVER_TRANSITION = re.compile(
    "|".join(("rewards?|r|done|terminal|terminated|truncated|outcome", *_SYNONYMS["outcome"]))
)
_COUNT = re.compile("n|num|(n|num)?(count|visit|record)s?|freq(uency)?|weights?")
_TO_LABELS = (
    "An environment gives numbers, not labels: convert them with mdp.states[obs] and "
    "mdp.actions[action]"
)
_TRUE = {"1", "1.0", "true", "yes", "y"}
_FALSE_OR_MISSING = {"0", "0.0", "false", "no", "n", "", "nan", "none", "<na>"}
_UNNAMED = re.compile(r"(column_|f)?\d+")  # the default names of pandas, Polars and NumPy


def column(name: str, values: Any) -> Any:
    """Convert a one-column DataFrame to an array, and return anything else unchanged."""
    if not _is_frame(values):
        return values
    if len(values.columns) != 1:
        raise ValueError(
            f"{name} must be one column, got a DataFrame with {list(values.columns)}; pass the "
            "column itself, or give (state, action, outcome) records to estimate_from_records"
        )
    return values.to_numpy()[:, 0]


def check_aligned(**given: Any) -> None:
    """Check that pandas objects have the same index, since their rows are matched by position."""
    indexed = {name: values.index for name, values in given.items() if _has_index(values)}
    for name, index in list(indexed.items())[1:]:
        first = next(iter(indexed))
        if not index.equals(indexed[first]):
            raise ValueError(
                f"{name} and {first} have different indexes, so their rows may not match; "
                "reindex one, or pass .to_numpy() to match them by position"
            )


def records(table: Any) -> Iterator[Any]:
    """Yield each record as (state, action, outcome), followed by its censoring flag if it has one.

    Fields are found by name in a DataFrame, pandas rows, a structured array, named tuples and
    dicts. Other records are yielded unchanged.
    """
    unused: dict[Any, list[Any]] = defaultdict(list)  # kept only if there is no censoring column
    if _is_frame(table):
        names = tuple(table.columns)
        used, candidates = _field_indices(names)
        yield from zip(*(map(_label, table[names[i]].to_list()) for i in used), strict=True)
        unused = {names[i]: table[names[i]].to_list() for i in candidates}
    else:
        field_indices = functools.cache(_field_indices)  # warns once, not once per record
        for record in table:
            if (fields := _named_fields(record)) is None:
                yield record
                continue
            names, cells = fields
            used, candidates = field_indices(names)
            yield tuple(_label(cells[i]) for i in used)
            for i in candidates:
                unused[names[i]].append(cells[i])
    if flags := [str(name) for name, cells in unused.items() if _holds_flags(cells)]:
        warnings.warn(
            f"the columns {flags} of the records hold flags, but are not used; if one of them "
            "marks censored outcomes, rename it to 'censored', and otherwise drop them",
            RuntimeWarning,
            stacklevel=3,
        )


def transitions(table: Any) -> list[list[Any]]:
    """The states, the actions and the next states of logged transitions, as three columns.

    Fields are found by name in the same formats as for `records`, and also in a dict of columns.
    """
    table = checks.from_tensor(table)
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = {name: table[name] for name in table.dtype.names}
    if _is_frame(table) or isinstance(table, Mapping):
        names = tuple(table.columns if _is_frame(table) else table)
        used = {str(names[i]): table[names[i]] for i in _transition_indices(names)}
        check_aligned(**used)
        columns = [_listed(cells) for cells in used.values()]
        if len(set(lengths := [len(cells) for cells in columns])) > 1:
            raise ValueError(f"the columns of the records must be equally long, got {lengths}")
        return columns
    if isinstance(table, np.ndarray) and table.shape[1:] == (3,):
        return table.T.tolist()
    rows = _listed(table)
    if not (set(map(type, rows)) <= {tuple, list} and set(map(len, rows)) <= {3}):
        indices = functools.cache(_transition_indices)  # warns once, not once per record
        for position, record in enumerate(rows):
            if fields := _named_fields(record):
                rows[position] = itemgetter(*indices(fields[0]))(fields[1])
            elif isinstance(record, Iterable) and not isinstance(record, str):
                rows[position] = tuple(record)
            if not (isinstance(rows[position], tuple) and len(rows[position]) == 3):
                raise ValueError(
                    f"record {position} must be (state, action, next state), got "
                    f"{reprlib.repr(record)}"
                )
    return [list(map(itemgetter(field), rows)) for field in range(3)]


def label_indices(cells: list[Any], labels: Sequence[Any]) -> IntArray:
    """The index of each cell among `labels`, or -1 if it is not one of them.

    A cell of length 1, as in an (n, 1) column, is unwrapped unless it is itself a label.
    """
    index = {label: number for number, label in enumerate(labels)}

    def find(cell: Any) -> int:
        try:
            label = _label(cell)
            is_wrapped = isinstance(label, tuple) and len(label) == 1 and label not in index
            return index.get(label[0] if is_wrapped else label, -1)
        except TypeError:  # an unhashable cell cannot be a label
            return -1

    try:
        found = np.fromiter(map(index.get, cells, itertools.repeat(-1)), np.int64, len(cells))
    except TypeError:
        found = np.full(len(cells), -1)
    found[found < 0] = [find(cells[row]) for row in np.flatnonzero(found < 0)]
    return found


def as_numbers(indices: IntArray, labels: Sequence[Any]) -> IntArray:
    """Reinterpret the labels at `indices` as indices. If any is not valid, return `indices`."""
    numbers = label_indices(list(labels), range(len(labels)))[indices]
    return numbers if (numbers >= 0).all() else indices


def warn_of_numbers(stacklevel: int) -> None:
    """Warn that records read as labels could also be an environment's state and action indices."""
    warnings.warn(
        "the records are read as the model's labels, but they also fit it as the numbers of its "
        f"states and actions, with another meaning. {_TO_LABELS}",
        RuntimeWarning,
        stacklevel=stacklevel + 1,
    )


def numbers_hint(mdp: MDP) -> str:
    """A hint to append to an error about records, if the model's labels are not 0, 1, 2, ..."""
    numbered = all(list(each) == list(range(len(each))) for each in (mdp.states, mdp.actions))
    return "" if numbered else f". {_TO_LABELS}"


def _listed(cells: Any) -> list[Any]:
    cells = checks.from_tensor(cells)
    if isinstance(cells, str) or not isinstance(cells, Iterable):
        raise ValueError(f"records must be a DataFrame or a sequence, got {reprlib.repr(cells)}")
    if hasattr(cells, "to_list"):
        return cells.to_list()
    return cells.tolist() if isinstance(cells, np.ndarray) else list(cells)


def _transition_indices(columns: tuple[Any, ...]) -> list[int]:
    """Find the columns of the state, the action and the next state."""
    names, named = [_normalised(str(name)) for name in columns], {}
    for field, synonym in _TRANSITION.items():
        matches = [i for i, name in enumerate(names) if name == _normalised(field)]
        matches = matches or [i for i, name in enumerate(names) if synonym.fullmatch(name)]
        if len(matches) == 1:
            named[field] = matches[0]
    others = [i for i in range(len(names)) if i not in named.values()]
    by_position = len(names) == 3 and not any(_NEVER_TRANSITION.fullmatch(names[i]) for i in others)
    if (len(named) < 3 and not by_position) or len(set(columns)) < len(columns):
        raise ValueError(
            "records must have one column each named state, action and next_state, or just those "
            f"three in that order, got {list(columns)}"
        )
    for field in _TRANSITION:
        if field not in named:
            named[field] = others.pop(0)
            _check_guess(field, str(columns[named[field]]))
    _warn_of_counts(columns[i] for i in others)
    return [named[field] for field in _TRANSITION]


def _named_fields(record: Any) -> tuple[tuple[Any, ...], list[Any]] | None:
    """The names and the values of a record's fields, or None if the fields have no names."""
    if isinstance(record, Mapping):
        return tuple(record), list(record.values())
    if hasattr(record, "_fields"):
        return tuple(record._fields), list(record)
    if getattr(getattr(record, "dtype", None), "names", None):
        return record.dtype.names, record.tolist()
    if _has_index(record) and not all(_UNNAMED.fullmatch(str(name)) for name in record.index):
        return tuple(record.index), record.tolist()
    return None


def _field_indices(columns: tuple[Any, ...]) -> tuple[list[int], list[int]]:
    """Find the columns of the state, the action, the outcome and the censoring flag, if any.

    Returns their indices, and the indices of the unused columns that might hold censoring flags.
    """
    names = [str(name).strip().lower() for name in columns]
    censoring = _censoring_index(columns) if len(columns) > 3 else []
    named = {field: names.index(field) for field in _FIELDS if names.count(field) == 1}
    if (len(named) < 3 and len(names) != 3 + len(censoring)) or len(set(columns)) < len(columns):
        raise ValueError(
            "records must have columns named state, action and outcome, or just three columns "
            f"in that order and optionally one named censored, got {list(columns)}"
        )
    for field, synonyms in _SYNONYMS.items():
        matches = [i for i, name in enumerate(names) if name in synonyms]
        if len(matches) == 1:
            named.setdefault(field, matches[0])
    others = [i for i in range(len(names)) if i not in (*named.values(), *censoring)]
    used = [named[field] if field in named else others.pop(0) for field in _FIELDS]
    for field, i in zip(_FIELDS, used, strict=True):
        if field not in named:
            _check_guess(field, str(columns[i]))
    _warn_of_counts(columns[i] for i in others)
    if censoring:
        return used + censoring, []
    return used, [i for i in others if not _NEVER_CENSORING.fullmatch(_normalised(names[i]))]


def _censoring_index(columns: tuple[Any, ...]) -> list[int]:
    """Find the column named `censored` or a synonym. Returns a list of at most one index."""
    names = [_normalised(str(name)) for name in columns]
    matches = [i for i, name in enumerate(names) if name == "censored"]
    matches = matches or [i for i, name in enumerate(names) if _CENSORED.fullmatch(name)]
    if len(matches) > 1:
        raise ValueError(
            f"each of the columns {[columns[i] for i in matches]} could mark censored outcomes; "
            "name the right one, and no other, 'censored'"
        )
    return matches


def _holds_flags(cells: Iterable[Any]) -> bool:
    """Whether every cell is true, false or missing, and at least one is true."""
    any_true = False
    for cell in cells:
        text = str(cell).strip().lower()
        if text in _TRUE:
            any_true = True
        elif text not in _FALSE_OR_MISSING:
            return False
    return any_true


def _normalised(name: str) -> str:
    """The letters and digits of a name, in lower case. A prime, as in s', is spelt out."""
    return re.sub("[^a-z0-9]", "", re.sub("['\u2019\u2032]", "prime", name.lower()))


def _check_guess(field: str, name: str) -> None:
    """Warn that a column was chosen by position alone. Refuse a next state as the outcome."""
    if field == "outcome" and _NEXT_STATE.fullmatch(_normalised(name)):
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


def _warn_of_counts(unused: Iterable[Any]) -> None:
    """Warn if an unused column seems to say how many records each row stands for."""
    if counts := [name for name in unused if _COUNT.fullmatch(_normalised(str(name)))]:
        warnings.warn(
            f"the column {counts[0]!r} is not used, and each row is read as one record; if it "
            "counts records, repeat each row that many times. Drop the column in either case",
            RuntimeWarning,
            stacklevel=2,
        )


def _is_frame(values: Any) -> bool:
    return hasattr(values, "columns") and hasattr(values, "to_numpy")


def _has_index(values: Any) -> bool:
    return hasattr(getattr(values, "index", None), "equals")


def _label(cell: Any) -> Any:
    """Convert a list (from Polars or JSON) or an array (from Parquet) back to a tuple label."""
    if isinstance(cell := checks.from_tensor(cell), np.ndarray):
        cell = cell.tolist()
    return tuple(map(_label, cell)) if isinstance(cell, list) else cell
