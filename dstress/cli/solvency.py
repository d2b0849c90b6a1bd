"""The commands `solvency`, `single-factor` and `fit-satellites`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from dstress.cli import projection
from dstress.cli.connection import Cluster
from dstress.cli.engine import ScenarioOption
from dstress.cli.output import BankOption, By, ChartedOutput, Output, only_banks
from dstress.cli.terminal import Screen
from dstress.errors import InputError

PlanArgument = Annotated[
    Path,
    typer.Argument(
        metavar="PLAN",
        help="A TOML file that names the tables. `dstress settings solvency` prints its keys.",
    ),
]
ByOption = Annotated[
    By | None,
    typer.Option(help="What a row stands for. Default: group, or bank with --bank."),
]

_Part = Literal[
    "ratios", "bridge", "waterfall", "path", "lines", "fan", "low", "hurdles", "shortfall",
    "runs", "irrbb",
]  # fmt: skip
_QUARTILES = ("_q25", "_median", "_q75")


def _level(by: By | None, banks: list[str] | None) -> By:
    if banks and by not in (None, "bank"):
        raise InputError(f"--bank picks rows of the table by bank. Remove it, or --by {by}.")
    return by or ("bank" if banks else "group")


def solvency(
    plan: PlanArgument,
    by: ByOption = None,
    part: Annotated[
        _Part,
        typer.Option(
            help="Ratios and failures by year, the way from opening to closing capital, or what "
            "moves the ratio. With a path cube, also the tables of `dstress capital`."
        ),
    ] = "ratios",
    scenario: ScenarioOption = None,
    bank: BankOption = None,
    rules: Annotated[
        Literal["source", "current"] | None,
        typer.Option(help="Today's rules, or the FSAP's of 2011. Default: the plan's, or today's."),
    ] = None,
    level: Annotated[float, typer.Option(help="The level of the shortfall's VaR and ES.")] = 0.99,
    *,
    output: ChartedOutput,
    cluster: Cluster,
) -> None:
    """Project banks' capital by year from a plan, with or without a cube."""
    from dstress.projection.settings import read_plan
    from dstress.solvency import project_solvency

    if part in projection.BY_BANK and by not in (None, "bank"):
        raise InputError(f"--part {part} is by bank. Remove --by {by}.")
    by = "bank" if part in projection.BY_BANK else _level(by, bank)
    if read_plan(plan).cube.file is None:
        result = project_solvency(plan, rules=rules)
    else:
        with cluster.client() as client:
            wanted = level if part == "shortfall" else None
            result = project_solvency(plan, client=client, rules=rules, level=wanted)
    projection.deliver(result, part, by, scenario, bank, output)


def single_factor(
    plan: PlanArgument,
    by: ByOption = None,
    bank: BankOption = None,
    *,
    output: ChartedOutput,
) -> None:
    """Test capital against higher loss rates, and the default of the largest borrowers."""
    from dstress.frames import to_frame
    from dstress.projection.settings import TITLES
    from dstress.solvency import single_factor_tests

    level = _level(by, bank)
    result = single_factor_tests(plan)
    frame = only_banks(to_frame(result, by=level), bank)
    measures = {f"{name}_ratio": title for name, title in TITLES.items()}
    measures["return_on_capital"] = "Return on capital"
    blocks = {"Losses and failures": "banks loss failures shortfall"}
    blocks |= {title: " ".join(name + q for q in _QUARTILES) for name, title in measures.items()}
    if level == "bank":
        blocks = {"Losses, failures and ratios": " ".join(["loss failures shortfall", *measures])}
    output.chart(result)
    labels, tables = frame.filter(projection.LABELS), {}
    for title, names in blocks.items():
        if not (part := frame.filter(names.split()).dropna(axis=1, how="all")).empty:
            tables[title] = labels.join(part)
    output.deliver(frame, Screen(projection.with_rules(tables, result), recast="rules"))


def fit_satellites(
    panel: Annotated[
        Path, typer.Argument(metavar="PANEL", help="Banks' accounts and macro variables by year.")
    ],
    equation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'Y = X + Z'",
            help="Such as 'fees_pct = L1.fees_pct + gdp_growth_pct'; can be repeated. "
            "Default: one for each line that the panel has.",
        ),
    ] = None,
    by: Annotated[
        Literal["group", "system"], typer.Option(help="Fit each group, or all banks together.")
    ] = "group",
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The plan, for its currency unit.")
    ] = None,
    *,
    output: Output,
) -> None:
    """Fit the solvency test's satellites on a bank panel. A plan takes the --out file."""
    from dstress import solvency

    equations: dict[str, list[str]] = {}
    for text in equation or []:
        dependent, _, terms = (side.strip() for side in text.partition("="))
        if not terms or dependent in equations:
            raise InputError(f"--equation {text!r}: write each line once, as 'Y = X + Z'.")
        equations[dependent] = [term.strip() for term in terms.split("+")]
    fitted = solvency.fit_satellites(panel, equations=equations, by=by, settings=settings)
    output.deliver(fitted)


COMMANDS = (solvency, single_factor, fit_satellites)
