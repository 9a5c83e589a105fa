"""`prmdp compare`: options in, a table out."""

from typing import Any

from planners.baselines import contest
from planners.baselines.agents import has_rl
from planners.baselines.contests import AGENTS
from planners.cli import output
from prmdp_gym import checks, newsvendor

_MODEL = (
    "capacity", "demand", "price", "cost", "holding_cost", "stockout_cost", "shortage_cost",
    "order_cost", "lead_time", "max_order",
)  # fmt: skip


def run(options: dict[str, Any]) -> None:
    if options["json"] and options["csv"]:
        raise ValueError("give --json or --csv, not both; --output can write the other")
    output.check_targets(options["output"], options["plot"])
    theta = options["theta"] or None
    result = contest(
        newsvendor(**{name: options[name] for name in _MODEL}),
        theta[0] if theta and len(theta) == 1 else theta,
        discount=options["discount"],
        n=checks.integer("--samples", options["samples"], low=1),
        pooled=not options["per_pair"],
        seeds=range(checks.integer("--seeds", options["seeds"], 1, 10**6)),
        agents=_agents(options["agents"]),
        steps=options["steps"],
        alpha=options["alpha"],
        kind="likelihood",
        caution=options["caution"],
    )
    saver = output.Saver()
    saver.save(options["output"], lambda to: output.write_result(to, result.to_json, result.to_csv))
    saver.save(options["plot"], result.plot)
    if options["csv"]:
        print(result.to_csv(), end="")
    elif options["json"]:
        print(result.to_json())
    else:
        print(f"{result}\n\nDiscounted values from no stock: means over seeds, with 95% intervals.")
    if options["agents"] is None and not has_rl():
        output.warn("note", 'No RL agent took part; they need the extra `rl`: pip install ".[rl]"')
    saver.finish()


def _agents(names: str | None) -> list[str]:
    if names is None:
        return ["ppo"] if has_rl() else []
    listed = [name.strip() for name in names.lower().split(",")]
    return [] if listed == ["none"] else list(AGENTS) if listed == ["all"] else listed
