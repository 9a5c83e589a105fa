"""The `prmdp` command. Only arguments are declared here, so that --help loads nothing heavy."""

import atexit
import contextlib
import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer
from typer.core import TyperGroup

from planners import interrupts
from planners.cli import options as shared
from planners.cli.options import option
from planners.display.text import printable


class _Commands(TyperGroup):
    """Lists `compare` first in the help, before the commands of the sales application."""

    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=lambda name: name != "compare")


app = typer.Typer(
    cls=_Commands,
    help=(
        "Gymnasium environments and planners for robust Markov decision processes (MDPs). They are "
        "used from Python, as the packages prmdp_gym and planners.\n\n"
        "The compare command tests the planners against RL agents. The other commands are an "
        "application: they turn a sales history into orders."
    ),
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        from prmdp_gym import __version__

        print(f"prmdp {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Declares the options of `prmdp` itself."""


_planning = shared.taking(shared.terms, shared.reading, shared.workers, shared.results)


@app.command()
@shared.taking(
    shared.terms, shared.ordering, shared.today, shared.reading, shared.workers, shared.results
)
def order(
    report: shared.Report = None,
    **options: Any,
) -> None:
    """Recommend today's orders, one row per product.

    It needs --price and --cost, or --items.
    """
    from planners.cli import sales

    sales.order(options, report)


@app.command()
@shared.taking(shared.reading, shared.results)
def read(**options: Any) -> None:
    """Show how a sales file is read, without planning anything.

    With --output, write the sales as a clean table.
    """
    from planners.cli import reading

    reading.show(options)


@app.command()
@_planning
def plan(
    report: shared.Report = None,
    **options: Any,
) -> None:
    """Compute a fixed ordering rule for steady demand, and its guaranteed profit.

    It needs --price and --cost, or --costs.
    """
    from planners.cli import sales

    sales.plan(options, report)


@app.command()
@shared.taking(shared.terms, shared.ordering, shared.reading, shared.workers, shared.results)
def backtest(
    train: Annotated[int, option("The number of periods to fit on.")] = 28,
    test: Annotated[int, option("The number of periods to test each rule on.")] = 28,
    refit: Annotated[
        int | None,
        option("Fit the order and empirical rules again every N periods of a test.", metavar="N"),
    ] = None,
    skip_plans: Annotated[
        bool, option("Leave out the robust and nominal plans, which can be slow.", "--skip-plans")
    ] = False,
    plot: shared.Plot = None,
    **options: Any,
) -> None:
    """Check on past sales what each rule earned, and how often it kept its promise.

    It needs --price and --cost, or --costs.
    """
    from planners.cli import sales

    sales.backtest(options, train, test, refit, not skip_plans, plot)


@app.command()
def compare(
    context: typer.Context,
    capacity: Annotated[int, option("The most that can be stored.")] = 14,
    demand: Annotated[
        str, option("poisson, binomial or negative-binomial.", metavar="FAMILY")
    ] = "poisson",
    theta: Annotated[
        list[float] | None, option("The true parameter. Repeat for a two-parameter family.")
    ] = None,
    price: shared.Price = 10,
    cost: shared.Cost = 5,
    holding_cost: shared.Holding = 1,
    stockout_cost: shared.Stockout = 5,
    shortage_cost: shared.Shortage = 0,
    order_cost: shared.OrderCost = 0,
    lead_time: shared.LeadTime = 0,
    max_order: shared.MaxOrder = None,
    discount: shared.Discount = 0.95,
    alpha: shared.Alpha = 0.05,
    caution: shared.Caution = 1,
    samples: Annotated[int, option("The number of demand samples in each data set.")] = 10,
    per_pair: Annotated[
        bool, option("Estimate a parameter for each state-action pair.", "--per-pair")
    ] = False,
    seeds: Annotated[
        int | None, option("The number of data sets. By default 100, or 10 with --task.")
    ] = None,
    agent_seeds: Annotated[
        int | None,
        option(
            "The number of data sets for neural agents and your own. By default 5, or all "
            "with --seeds or --task."
        ),
    ] = None,
    agents: Annotated[
        str | None,
        option(
            "none, all, or some of q-learning,ppo,a2c,dqn. Add -sampled to a name to train on "
            "parameters drawn from the set, or -adversary to train a neural agent against the "
            "worst one (not part of all). FILE.py:FUNCTION adds your own train(env, ambiguity, "
            "seed). By default q-learning, and ppo if the extra rl is installed; with --task, "
            "also ppo-adversary.",
            metavar="LIST",
        ),
    ] = None,
    steps: Annotated[int | None, option("The training steps of each built-in agent.")] = None,
    task: Annotated[
        str | None,
        option("A task of the suite, such as poisson-v1, or all of them.", metavar="NAME|all"),
    ] = None,
    jobs: Annotated[int | None, option("The cores to use. By default all.")] = None,
    scheduler: shared.Scheduler = None,
    results: Annotated[
        Path | None,
        option(
            "With --task, the folder to keep runs in and resume from; by default prmdp-results."
        ),
    ] = None,
    json: shared.Json = False,
    csv: Annotated[bool, option("Print only CSV.", "--csv")] = False,
    output: shared.Output = None,
    plot: shared.Plot = None,
) -> None:
    """Compare robust planners with RL and other baselines.

    The model is the paper's newsvendor, with its costs as the defaults, or a --task of the suite.
    """
    options = dict(locals())
    from planners.cli import contest

    sources = {name: context.get_parameter_source(name) for name in context.params}
    given = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    contest.run(options, given)


@app.command()
def demo() -> None:
    """Order for a small generated history that ships with prmdp."""
    command = "order generated_sales.csv --items generated_items.csv"
    print(f"Generated sales, not real ones:  prmdp {command}\n", flush=True)
    with contextlib.chdir(Path(__file__).parent):
        app(command.split())


def main() -> None:
    """Run the command. Bad input exits with 2 and one message."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are too small to share out
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor is any of it worth collecting on the way out
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with interrupts.exiting_quietly():
            try:
                app()
            finally:
                _flush(sys.stdout, "standard output")
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "there is not enough memory"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        with contextlib.suppress(OSError):
            print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
    finally:
        with contextlib.suppress(OSError):
            _flush(sys.stderr, "standard error")


def _flush(stream: TextIO | None, name: str) -> None:
    """Write out what a stream holds. If that fails, discard it, or Python would retry at exit."""
    if stream is None:
        return
    try:
        stream.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` may leave early
            raise OSError(error.errno, error.strerror, name) from None
