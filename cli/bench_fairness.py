"""`bench fairness`."""

import json
from typing import Annotated

from typer import Exit, Option

from bench.fairness.plan import Plan
from cli.bench_load import Folder, JsonFile, get_ready, say, write
from cli.options import AsJson


def fairness(
    names: Annotated[
        list[str] | None,
        Option("--pattern", metavar="NAME", help="See docs/load-testing.md. By default, all."),
    ] = None,
    resting: Annotated[int, Option(help="Orders that rest as each pattern begins.")] = Plan.resting,
    scale: Annotated[float, Option(help="Each pattern's share of its full size.")] = Plan.scale,
    seconds: Annotated[float, Option(help="A pattern is cut off after this.")] = Plan.seconds,
    patience: Annotated[
        float, Option(help="Seconds more for a pattern to take effect, and for a late answer.")
    ] = Plan.patience_seconds,
    folder: Folder = None,
    as_json: AsJson = False,
    out: JsonFile = None,
) -> None:
    """A quiet member's waits beside each costly pattern. Exits with 1 if one could not be run."""
    plan = Plan(resting, scale, seconds, patience)
    get_ready(out)
    from bench.fairness.patterns import chosen
    from bench.fairness.report import table
    from bench.fairness.run import measure

    figures = measure(plan, chosen(names or ()), say, folder)
    as_text = json.dumps(figures, indent=2)
    write(out, as_text + "\n")
    print(as_text if as_json else table(figures))
    if not figures["ok"]:
        raise Exit(1)
