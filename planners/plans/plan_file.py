"""The file format of a Plan: NumPy's .npz, with a JSON header. `Plan.save` describes it."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from prmdp_gym import checks, families
from prmdp_gym.io import files
from prmdp_gym.models.event_mdp import EventLaw, EventMDP, by_step
from prmdp_gym.models.laws import Law, ParametricLaw, Rows, TableLaw
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.reports import report_for
from prmdp_gym.models.stages import SavedStageLaw, Stage, Stages

FORMAT = 3
_WITHOUT_EVENTS = 2  # plans without events use format 2, so earlier versions can open them

_SCALARS = {
    "iterations": int,
    "converged": bool,
    "error_bound": float,
    "seconds": float,
    "method": str,
    "discount": float,
    "average": bool,
    "caution": float,
}
_IMPLIED_BY_FORMAT_1 = {"average": False, "caution": 1.0}
_MODEL = (
    "action_reward", "post_state", "row_start", "next_state", "outcome_reward", "tail_reward",
    "allowed", "ends", "terminal", "initial", "supply",
)  # fmt: skip


def write(path: files.FilePath, plan: Mapping[str, Any]) -> None:
    """Save the fields of a Plan."""
    mdp, tables = plan["mdp"], by_step(plan["mdp"])
    arrays = {name: plan[name] for name in ("values", "policy", "guarantee")}
    if plan["horizon"] is not None:
        arrays["terminal_values"] = plan["terminal_values"]
    arrays |= {
        f"model.{name}": array for name in _MODEL if (array := getattr(tables, name)) is not None
    }
    header = {
        "kind": "prmdp plan",
        "format": FORMAT if isinstance(mdp, EventMDP) else _WITHOUT_EVENTS,
        "horizon": plan["horizon"],
        "notes": plan["notes"],
    }
    header |= {name: kind(plan[name]) for name, kind in _SCALARS.items()}
    header |= {name: _plain(getattr(mdp, name)) for name in ("states", "actions")}
    if isinstance(mdp, EventMDP):
        header["events"] = [_event(stage, mdp, arrays) for stage in mdp.stages.stages]
    known: dict[int, int] = {}
    laws: list[Any] = []
    header["laws"] = laws
    header["worst"] = [_add_law(law, laws, arrays, known) for law in plan["worst_laws"]]
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with files.replacing(path) as stream:
        np.savez_compressed(stream, **arrays)


def read(path: files.FilePath) -> dict[str, Any]:
    """The fields of a Plan."""
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                checks.memory(
                    "its content", 3.0 * sum(item.file_size for item in archive.infolist())
                )
                arrays = {
                    name.removesuffix(".npy"): _array(archive.read(name))
                    for name in archive.namelist()
                }
            header = json.loads(arrays["header"].tobytes())
            if header["kind"] != "prmdp plan" or not header["format"] >= 1:
                raise ValueError("its header is not a plan's")
            if header["format"] == 1:
                header |= _IMPLIED_BY_FORMAT_1
            if header["format"] <= FORMAT:
                return _fields(header, arrays)
        except Exception as error:  # damage can surface as nearly any exception of the readers
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{path} is not a saved Plan, or is damaged or truncated: {cause}"
            ) from error
    raise ValueError(
        f"{path} is a Plan of format {header['format']}, newer than the format {FORMAT} that this "
        "version reads; upgrade prmdp"
    )


def _array(data: bytes) -> np.ndarray:
    """Read an .npy entry, without trusting the size that it claims."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("an array is not numeric, or not of its stated size")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _event(stage: Stage, mdp: EventMDP, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return an event's header entry, and add the event's sizes to `arrays`."""
    if stage.sizes is not None:
        arrays[f"sizes.{stage.first_row}"] = stage.sizes
    entry = {"name": stage.name, "labels": _plain(mdp.interims[stage.name])}
    return entry | _family(stage.family)


def _family(family: Any) -> dict[str, Any]:
    """The header fields needed to rebuild a built-in family. Empty for any other family."""
    if not families.is_built_in(family):
        return {}
    return {"family": family.name, "trials": getattr(family, "trials", 0)}


def _add_law(law: Law, laws: list[Any], arrays: dict[str, Any], known: dict[int, int]) -> int:
    """Append a law to `laws`, after any law that it depends on, and return its index."""
    if id(law) in known:
        return known[id(law)]
    entry: dict[str, Any] = {}
    parts: dict[str, Any] = {} if law.theta is None else {"theta": law.theta}
    if isinstance(law, EventLaw):
        parts = {f"theta{i}": theta for i, theta in enumerate(law.by_label.values())}
        if not all(_family(stage.family) for stage in law.mdp.stages.stages):
            _, parts["probability"], parts["excess"] = law.by_stage.by_row
    elif isinstance(law, ParametricLaw) and families.is_built_in(law.family):
        entry = _family(law.family)
    elif isinstance(law, TableLaw):
        entry = {"rest": None if law.rest is None else _add_law(law.rest, laws, arrays, known)}
        parts |= {"listed": law.listed, **law.table._asdict()}
    else:  # a user's family or law is code, so its probabilities are stored instead
        table = law.tabulated()
        parts |= {"listed": table.listed, **table.table._asdict()}
    arrays |= {f"law{len(laws)}.{name}": array for name, array in parts.items()}
    known[id(law)] = len(laws)
    laws.append(entry)
    return known[id(law)]


def _fields(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Validate a file's content, and convert it to the fields of a Plan."""

    def section(prefix: str) -> dict[str, Any]:
        return {
            name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)
        }

    model = section("model.")
    mdp = _model(header, model, section("sizes."))
    laws: list[Law] = []
    for number, entry in enumerate(header["laws"]):
        laws.append(_law(mdp, entry, section(f"law{number}."), laws))

    horizon = header["horizon"]
    shape = mdp.allowed.shape
    if horizon is not None:
        horizon = checks.integer("horizon", horizon, low=1)
        shape = (horizon, *shape)
    checks.distributions("policy", checks.shaped("policy", arrays["policy"], shape))
    if len(header["worst"]) != (horizon or 1) or (len(mdp.states), len(mdp.actions)) != shape[-2:]:
        raise ValueError("its header does not match its arrays")
    for name, kind in _SCALARS.items():
        if type(header[name]) is not kind:
            raise ValueError(f"{name} is not of type {kind.__name__}")
    checks.number("discount", header["discount"], 0, 1)
    checks.number("caution", header["caution"], 0, 1)
    if header["average"] and (horizon is not None or header["discount"] != 1):
        raise ValueError("an average reward has no horizon and no discount")
    fields = {name: header[name] for name in _SCALARS} | {"terminal_values": None}
    for name in ("values", "guarantee", *(["terminal_values"] if horizon else [])):
        fields[name] = checks.shaped(name, arrays[name], (mdp.n_states,))
        checks.everywhere(name, arrays[name], np.isfinite(arrays[name]), "finite")
    worst = tuple(laws[number] for number in header["worst"])
    notes = tuple(map(str, header["notes"]))
    return fields | {
        "policy": arrays["policy"],
        "horizon": horizon,
        "notes": notes,
        "mdp": mdp,
        "worst_laws": worst,
    }


def _model(header: dict[str, Any], model: dict[str, Any], sizes: dict[str, Any]) -> MDP:
    """Check that the saved arrays are consistent, and build the model from them."""
    entries = model["next_state"].shape
    starts = checks.counts("row_start", model["row_start"])
    outcome_reward = checks.floats("outcome_reward", model["outcome_reward"])
    checks.shaped("outcome_reward", outcome_reward, entries)
    checks.shaped("ends", model.get("ends", model["next_state"]), entries)
    checks.shaped("supply", model.get("supply", starts[1:]), starts[1:].shape)
    checks.floats("action_reward", model["action_reward"])
    if starts[0] != 0 or (starts[-1],) != entries or (np.diff(starts) <= 0).any():
        raise ValueError("the model's rows do not add up")
    report = report_for(model.pop("supply", None))
    states, actions = _labels(header["states"]), _labels(header["actions"])
    if "events" not in header:
        return MDP(**model, report=report, states=states, actions=actions)

    interims = {event["name"]: _labels(event["labels"]) for event in header["events"]}
    stages, first_row = [], 0
    for event, labels in zip(header["events"], interims.values(), strict=True):
        family = families.named(event["family"], event["trials"]) if "family" in event else None
        if (size := sizes.get(str(first_row))) is not None:
            checks.shaped("sizes", size, (len(labels),))
        stages.append(Stage(event["name"], family, first_row, size, len(labels)))
        first_row += len(labels)
    between_events = [(stage.name, row) for stage in stages[1:] for row in range(stage.n_rows)]
    tables = Stages(tuple(stages), **model, states=[*states, *between_events], actions=actions)
    return EventMDP(tables, interims)


def _event_law(mdp: EventMDP, parts: dict[str, Any]) -> Law:
    theta = {name: parts[f"theta{i}"] for i, name in enumerate(mdp.interims)}
    if "probability" not in parts:
        return mdp.law(theta)
    starts = mdp.stages.row_start
    mass = checks.shaped("probability", parts["probability"], (starts[-1],))
    rows = Rows(starts[:-1], mass, checks.shaped("excess", parts["excess"], starts[1:].shape))
    _check_distributions(rows, np.diff(starts))
    return EventLaw(mdp, SavedStageLaw(mdp.stages, theta, rows))


def _law(mdp: MDP, entry: dict[str, Any], parts: dict[str, Any], earlier: list[Law]) -> Law:
    """Rebuild one saved law, which may refer to a law in `earlier`."""
    if isinstance(mdp, EventMDP):
        return _event_law(mdp, parts)
    if "family" in entry:
        family = families.named(entry["family"], entry["trials"])
        theta = checks.shaped(
            "theta", family.check(parts["theta"]), family.shape, mdp.allowed.shape + family.shape
        )
        if np.ptp(np.diff(mdp.row_start)):
            raise ValueError("a family needs rows of one length")
        return ParametricLaw(mdp, family, theta)
    listed = checks.counts("listed", parts["listed"], mdp.allowed.size - 1).astype(np.int64)
    start = checks.counts("start", parts["start"]).astype(np.int64)
    checks.shaped("start", start, listed.shape)
    excess = checks.shaped("excess", checks.floats("excess", parts["excess"]), listed.shape)
    rows = Rows(start, checks.floats("probability", parts["probability"]).ravel(), excess)
    lengths = np.diff(mdp.row_start)[mdp.post_state.ravel()[listed]]
    if (start + lengths > len(rows.probability)).any() or (np.diff(listed) <= 0).any():
        raise ValueError("a table of probabilities does not fit the model")
    _check_distributions(rows, lengths)
    if entry.get("rest") is None and not np.array_equal(listed, np.flatnonzero(mdp.allowed)):
        raise ValueError("a table of probabilities lacks some pairs")
    law = TableLaw(mdp, listed, rows, None if entry.get("rest") is None else earlier[entry["rest"]])
    law.theta = parts.get("theta")
    return law


def _check_distributions(rows: Rows, lengths: np.ndarray) -> None:
    cumulative = np.append(0, rows.probability.cumsum())
    row_sums = cumulative[rows.start + lengths] - cumulative[rows.start]
    if rows.probability.min() < 0 or np.abs(row_sums - 1).max() > 1e-5:
        raise ValueError("a table of probabilities has a row that is not a distribution")


def _plain(labels: Any) -> Any:
    """Convert labels to JSON: None for a range, and the repr of any type that JSON lacks."""
    if isinstance(labels, range):
        return None
    if isinstance(labels, tuple):
        return [_plain(label) for label in labels]
    label = labels.item() if isinstance(labels, np.generic) else labels
    return label if isinstance(label, str | int | float | None) else repr(label)


def _labels(plain: Any) -> Any:
    return tuple(map(_labels, plain)) if isinstance(plain, list) else plain
