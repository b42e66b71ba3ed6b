"""The commands. Each calls one public function.

A command marked `@job` only declares its options and help text. The decorator makes the call.
"""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import tbabm
from tbabm import limits
from tbabm.cli import inspect
from tbabm.cli import options as o
from tbabm.cli.jobs import job
from tbabm.cli.terminal import print_paragraph, say
from tbabm.errors import quoted

app = typer.Typer(
    help="Simulate how people with tuberculosis seek care. Try: tbabm run mumbai --scenario timely",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        say(f"tbabm {tbabm.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
@job
def run(
    setting: Annotated[
        str,
        Argument(
            metavar="SETTING",
            help="A bundled name such as mumbai, a workbook, a setting or experiment file, or a manifest.json.",
        ),
    ],
    scenario: o.Scenarios = None,
    changes: o.Changes = None,
    engine: Annotated[
        str | None,
        Option(
            metavar="agents|ode", help="Simulate people, or solve equations.", show_default="agents"
        ),
    ] = None,
    population: Annotated[
        int | None, Option(help="Simulated people at the start.", show_default="200000")
    ] = None,
    replicates: Annotated[
        int | None, Option(help="Runs of each scenario.", show_default="10")
    ] = None,
    precision: Annotated[
        float | None,
        Option(
            metavar="POINTS",
            help="Add replicates until each percent of cases averted has this standard error.",
        ),
    ] = None,
    start: o.Start = None,
    end: o.End = None,
    seed: Annotated[
        int | None, Option(help="The same seed gives the same result.", show_default="1")
    ] = None,
    events: Annotated[
        str | None,
        Option(metavar="first|all|none", help="Which replicates keep a log.", show_default="first"),
    ] = None,
    posterior: o.Posterior = None,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="A grid over a setting's or an intervention's key."),
    ] = None,
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Carry on with the run in --out.")] = False,
) -> None:
    """Simulate the baseline and each scenario, and compare them."""


@app.command()
@job
def plan(
    setting: o.Setting,
    budget: Annotated[
        str | None, Option(metavar="AMOUNT", help="The most to spend in any year: 2M, 5 crore.")
    ] = None,
    menu: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Your own options: a scenario with blanks.",
            show_default="all options that the setting can have",
        ),
    ] = None,
    goal: Annotated[str, Option(metavar="dalys|deaths|cases", help="What to avert.")] = "dalys",
    within: Annotated[
        float | None,
        Option(metavar="SHARE", help="Stay within the budget with this chance, such as 0.9."),
    ] = None,
    posterior: o.Posterior = None,
    changes: o.Changes = None,
    draws: Annotated[
        int | None, Option(help="Parameter sets to average over.", show_default="40")
    ] = None,
    population: Annotated[int, Option(help="People in each run of the agents' check.")] = 100_000,
    replicates: Annotated[int, Option(help="Runs of the agents' check. 0 leaves it out.")] = 12,
    start: o.Start = None,
    end: o.End = None,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Find what averts the most within a yearly budget."""


@app.command()
@job
def pathways(
    setting: o.Setting,
    scenario: o.Scenarios = None,
    changes: o.Changes = None,
    patients: Annotated[int, Option(max=limits.PATIENTS, help="How many to follow.")] = 20_000,
    seed: o.Seed = 1,
) -> None:
    """Follow patients from their first visit, and time their diagnosis."""


@app.command()
@job
def fit(
    survey: Annotated[
        Path,
        Argument(metavar="SURVEY", callback=o.check_file_size, help="A CSV, TSV or xlsx file."),
    ],
    labels: o.Labels = None,
    types: Annotated[
        list[str] | None,
        Option("--type", metavar="NAME=SECTOR", help="A type of your own, public or private."),
    ] = None,
    unknown: Annotated[
        list[str] | None,
        Option(
            metavar="TYPE",
            help="What private_unknown may be.",
            show_default="qualified doctors and informal providers",
        ),
    ] = None,
    date_order: o.DateOrder = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    bootstrap: Annotated[
        int,
        Option(
            metavar="N",
            max=limits.BOOTSTRAP,
            help="Take intervals from N resamples of the patients.",
        ),
    ] = 0,
    seed: o.Seed = 1,
) -> None:
    """Estimate a provider table from a pathway survey."""


@app.command()
@job
def validate(
    setting: o.Setting,
    changes: o.Changes = None,
    survey: Annotated[
        Path | None, Option(callback=o.check_file_size, help="Also compare with this survey.")
    ] = None,
    labels: o.Labels = None,
    date_order: o.DateOrder = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    patients: Annotated[
        int, Option(max=limits.CHECK_PATIENTS, help="How many to simulate and survey.")
    ] = 200_000,
    population: Annotated[
        int, Option(max=limits.CHECK_POPULATION, help="People in each run against the equations.")
    ] = 100_000,
    replicates: Annotated[
        int,
        Option(max=limits.CHECK_REPLICATES, help="Runs against the equations. 0 leaves it out."),
    ] = 24,
    perturb: Annotated[
        list[str] | None,
        Option(metavar="KEY=FACTOR", help="Hand the engine a wrong value, to see a check fail."),
    ] = None,
    seed: o.Seed = 1,
) -> None:
    """Check the agents against the provider table, theory and the equations. Exits 1 on a failure."""


@app.command()
@job
def calibrate(
    setting: o.Setting,
    changes: o.Changes = None,
    who: Annotated[
        Path | None,
        Option(metavar="FILE", callback=o.check_file_size, help="WHO's TB burden estimates."),
    ] = None,
    country: Annotated[str | None, Option(help="Whose figures to take from --who.")] = None,
    year: Annotated[list[int] | None, Option(help="Repeatable.", show_default="the latest")] = None,
    chains: o.Chains = 4,
    draws: o.ChainDraws = None,
    population: Annotated[
        int, Option(max=limits.CHECK_POPULATION, help="People in each run that ties the agents.")
    ] = 200_000,
    replicates: Annotated[
        int, Option(max=limits.CHECK_REPLICATES, help="Runs that tie the agents. 0 leaves it out.")
    ] = 12,
    couple_only: Annotated[
        bool, Option("--couple-only", help="Keep the parameters, and only tie the two engines.")
    ] = False,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
) -> dict[str, Any]:
    """Fit the equations to the setting's targets, then tie the agents to them."""
    if (who is None) != (country is None) or (year and who is None):
        raise tbabm.InputError("Give --who FILE and --country NAME together.")
    if who and "targets" in o.pairs(changes, "--set"):
        raise tbabm.InputError("--who and --set targets both replace the targets. Give one.")
    return {"targets": {"file": who, "country": country, "years": year or []}} if who else {}


@app.command()
@job
def sensitivity(
    calibration: Annotated[
        str,
        Argument(
            metavar="CALIBRATION", help="A calibration's folder, a workbook or a bundled name."
        ),
    ],
    scenario: o.Scenarios = None,
    measure: Annotated[
        str | None, Option(help="What to explain.", show_default="cases_averted_pct")
    ] = None,
    draws: Annotated[int, Option(max=limits.DRAWS, help="The most parameter sets to use.")] = 1000,
    start: o.Start = None,
    end: o.End = None,
    seed: o.Seed = 1,
) -> None:
    """Rank the parameters that drive a scenario's impact."""


@app.command()
@job
def trials(
    setting: o.Setting = "city-2027",
    names: Annotated[
        list[str] | None,
        Option(
            "--trial",
            metavar="T",
            help="A bundled name or a TOML file. Repeatable.",
            show_default="all that are bundled",
        ),
    ] = None,
    changes: o.Changes = None,
    posterior: o.Posterior = None,
    draws: Annotated[int, Option(help="Parameter sets for a trial that needs no agents.")] = 100,
    replicates: Annotated[int, Option(help="Runs of each arm, where agents are needed.")] = 16,
    population: Annotated[int, Option(help="People in each of those runs.")] = 250_000,
    seed: o.Seed = 1,
) -> None:
    """Set the model's predictions beside what published trials observed."""


@app.command()
@job
def backtest(
    setting: Annotated[str, Argument(metavar="WORKBOOK", help="A city's workbook.")],
    until: Annotated[int, Option(metavar="YEAR", help="The last year that the fit may see.")],
    chains: o.Chains = 4,
    draws: o.ChainDraws = None,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Fit a workbook's earlier years, and forecast its later ones."""


@app.command()
@job
def districts(
    table: Annotated[
        Path,
        Argument(
            metavar="TABLE",
            callback=o.check_file_size,
            help="district, percent_urban, success_new, ...",
        ),
    ],
    setting: Annotated[str, Option(help="What projects the clusters.")] = "india-retreatment",
    changes: o.Changes = None,
    clusters: Annotated[int | None, Option(metavar="K", show_default="by the elbow")] = None,
    units: Annotated[str | None, Option(metavar="percent|fraction")] = None,
    sheet: o.Sheet = None,
    start: int = 2019,
    end: int = 2024,
    seed: o.Seed = 1,
) -> None:
    """Relate treatment success to urbanity, and cluster districts."""


for command in (inspect.trace, inspect.report, inspect.export):
    app.command()(command)


@app.command("app")
def open_app(
    source: Annotated[
        str,
        Argument(metavar="[WORKBOOK or RESULT]", help="Or a setting's file, or a bundled city."),
    ] = "mumbai-2027",
    port: Annotated[int, Option(min=0, max=65535, show_default="any that is free")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    draws: Annotated[
        int | None, Option(min=2, max=400, help="Draws behind each figure.", show_default="40")
    ] = None,
    jobs: o.Jobs = None,
) -> None:
    """Try what-ifs, make plans and read patients' stories, in a browser."""
    if find_spec("shiny") is None:
        raise tbabm.InputError(
            'The app needs Shiny. In tbabm\'s folder, run: pip install ".[app]". Or run: make app.'
        )
    from tbabm.app.serve import serve

    serve(source, port, not no_browser, draws, jobs, say)


@app.command()
def show(setting: o.Setting, changes: o.Changes = None) -> None:
    """Print every parameter with its value, unit, range and source."""
    from tbabm.cli.listing import print_parameters

    print_parameters(tbabm.show(setting, o.changes(changes)))


@app.command()
def init(
    target: Annotated[
        Path, Argument(metavar="CITY.xlsx|DIR", help="A new workbook, or a folder for the files.")
    ],
) -> None:
    """Write a city's workbook to fill in, or copy the bundled input files to edit."""
    if (written := tbabm.init(target)) == [target]:
        print_paragraph(f"Wrote {target}. Fill in its sheets City and Notifications, and save it.")
        say(f"Then: tbabm plan {quoted(str(target))}")
        return
    print_paragraph(f"Wrote {len(written)} files to {target}.")
    setting = quoted(str(target / "config" / "mumbai.toml"))
    print_paragraph(f"Edit them, then try: tbabm run {setting} --scenario timely")
