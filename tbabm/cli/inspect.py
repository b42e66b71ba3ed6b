"""The commands that look into a finished result."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import tbabm
from tbabm.cli.terminal import print_answer, print_table, say

Run = Annotated[Path, Argument(metavar="RUN", help="A result folder.")]
Scenario = Annotated[str, Option(metavar="S")]
Point = Annotated[int, Option(help="The point of a sweep, from 0.")]


def _print(story: Any, as_json: bool) -> None:
    if as_json:
        sys.stdout.write(json.dumps(story.to_dict(), indent=1) + "\n")
    else:
        print_answer(story._answer())


def trace(
    run: Run,
    person: Annotated[int | None, Option(metavar="ID", help="Tell this person's story.")] = None,
    provider: Annotated[
        str | None,
        Option(
            metavar="ID", help="Tell this provider's story: a name, a number, or 'chemist rank 12'."
        ),
    ] = None,
    providers: Annotated[
        bool, Option("--providers", help="Rank providers by the days of delay spent with them.")
    ] = False,
    compare: Annotated[
        str | None, Option(metavar="S", help="Set their story here beside it.")
    ] = None,
    outcome: Annotated[
        str | None,
        Option(
            help="completion, default (lost to follow-up), self_cure, tb_death, death or censored."
        ),
    ] = None,
    strain: Annotated[str | None, Option(metavar="DS|DR")] = None,
    saw: Annotated[
        list[str] | None, Option(metavar="TYPE", help="A provider type. Repeatable.")
    ] = None,
    min_visits: int | None = None,
    max_visits: int | None = None,
    min_delay: Annotated[float | None, Option(help="Days from first visit to diagnosis.")] = None,
    max_delay: float | None = None,
    sort: Annotated[
        str, Option(help="delay, visits, pauses, infected, onset, age or person.")
    ] = "delay",
    ascending: Annotated[bool, Option("--ascending", help="Smallest first.")] = False,
    limit: Annotated[int, Option(min=1, help="How many to list.")] = 20,
    scenario: Annotated[
        str | None, Option(metavar="S", help="Default: the baseline, or for --provider the first.")
    ] = None,
    replicate: int = 0,
    point: Point = 0,
    as_json: Annotated[bool, Option("--json", help="For programs.")] = False,
) -> None:
    """Find patients or providers, or tell one's story."""
    filters = outcome, strain, saw, min_visits, max_visits, min_delay, max_delay
    if (person is not None) + (provider is not None) + providers > 1:
        raise tbabm.InputError("Give only one of --person, --provider and --providers.")
    if person is None and provider is None and compare:
        raise tbabm.InputError(
            "--compare sets one person's stories side by side. Add --person ID, or --provider ID."
        )
    filtering = any(value is not None for value in filters) or sort != "delay" or ascending
    if filtering and (provider is not None or providers):
        raise tbabm.InputError(
            "The filters, --sort and --ascending are for finding patients. Leave them out with "
            "--provider or --providers."
        )
    if person is not None and any(value is not None for value in filters):
        raise tbabm.InputError(
            "--person tells one story, and the filters find people. Give one or the other."
        )
    result, place = tbabm.open(run), {"replicate": replicate, "point": point}
    named = "baseline" if scenario is None else scenario
    if provider is not None:
        _print(result.provider(provider, scenario=scenario, compare=compare, **place), as_json)
        return
    if providers:
        _print(result.providers(scenario=named, limit=limit, **place), as_json)
        return
    if person is not None:
        _print(result.trace(person, scenario=named, compare=compare, **place), as_json)
        return
    found = result.find(
        outcome=outcome, strain=strain, saw=saw or (), min_visits=min_visits, max_visits=max_visits,
        min_delay=min_delay, max_delay=max_delay, sort=sort, ascending=ascending, scenario=named,
        replicate=replicate, point=point,
    )  # fmt: skip
    if as_json:
        sys.stdout.write(found.head(limit).to_json(orient="records", indent=1) + "\n")
    else:
        from tbabm.results.report.trace import matches_table

        print_table(matches_table(found, limit))


def report(run: Run) -> None:
    """Write a result's report.html again."""
    say(f"Report: {tbabm.open(run).report()}")


def export(
    run: Run,
    file: Annotated[
        Path,
        Argument(
            metavar="FILE", help=".xlsx for the tables, .graphml for the tree, .csv for the log."
        ),
    ],
    scenario: Scenario = "baseline",
    replicate: int = 0,
    point: Point = 0,
    force: Annotated[bool, Option("--force", help="Replace FILE.")] = False,
) -> None:
    """Write a result for a spreadsheet, a graph tool or a process-mining tool."""
    written = tbabm.open(run).export(
        file, scenario=scenario, replicate=replicate, point=point, force=force
    )
    say(f"Wrote {written}")
