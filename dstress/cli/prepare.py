"""The commands on a portfolio's inputs: `prepare`, `logit` and `concentration`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from dstress.cli.connection import Cluster
from dstress.cli.output import Output
from dstress.cli.terminal import Screen, show, tell
from dstress.errors import InputError


def _fraction(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="FRACTION", help=text)


def _column(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", help=text)


def prepare(
    raw: Annotated[Path, typer.Argument(metavar="RAW", help="The register as banks report it.")],
    mapping: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with industry and factor.")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file with the fractions below.")
    ] = None,
    rules: Annotated[
        Literal["current", "source"] | None,
        typer.Option(
            help="With source, as in the paper, a PD above 0.3 becomes 1 and double cover counts "
            "twice. Default: current."
        ),
    ] = None,
    pd_floor: Annotated[float | None, _fraction("The lowest PD. Default: 0.0003.")] = None,
    sure_default_above: Annotated[
        float | None, _fraction("A higher PD becomes 1. Default: none does.")
    ] = None,
    fallback_pd: Annotated[
        float | None, _fraction("The PD where a whole group is unrated. Default: stop.")
    ] = None,
    lgd_secured: Annotated[float | None, _fraction("LGD with collateral. Default: 0.35.")] = None,
    lgd_unsecured: Annotated[float | None, _fraction("LGD without cover. Default: 0.45.")] = None,
    lgd_guarantor: Annotated[
        float | None, _fraction("LGD of a claim on a guarantor. Default: 0.45.")
    ] = None,
    lgd_floor: Annotated[float | None, _fraction("The lowest derived LGD. Default: 0.")] = None,
    *,
    output: Output,
) -> None:
    """Turn a raw register into a study's portfolio, and print what each rule touched.

    --out writes the portfolio.
    """
    from dstress.portfolio import prepare_register

    register, touched = prepare_register(
        raw,
        mapping=mapping,
        settings=settings,
        rules=rules,
        pd_floor=pd_floor,
        sure_default_above=sure_default_above,
        fallback_pd=fallback_pd,
        lgd_secured=lgd_secured,
        lgd_unsecured=lgd_unsecured,
        lgd_guarantor=lgd_guarantor,
        lgd_floor=lgd_floor,
    )
    output.save(register)
    show(touched, output.form)
    borrowers = register["borrower"].nunique()
    size = f"The portfolio has {len(register):,} row(s) for {borrowers:,} borrower(s)."
    tell(size if output.out else f"{size} Add --out to write it.")


def logit(
    data: Annotated[
        Path, typer.Argument(metavar="FIRMS", help="Ratios and defaults by firm and year.")
    ],
    ratio: Annotated[list[str], _column("A numeric predictor; can be repeated.")],
    category: Annotated[
        list[str] | None, _column("Labels that become dummies; can be repeated.")
    ] = None,
    outcome: Annotated[str, _column("1 for a default within a year, otherwise 0.")] = "default",
    weight: Annotated[str | None, _column("Sampling weights.")] = None,
    default_rate: Annotated[
        float | None, _fraction("Weight the sample to this default rate of the population.")
    ] = None,
    cluster: Annotated[str | None, _column("Cluster the standard errors by this.")] = None,
    part: Annotated[
        Literal["coefficients", "summary"],
        typer.Option(help="The summary has the AUC and the size."),
    ] = "coefficients",
    predict: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Print this table with PDs instead.")
    ] = None,
    *,
    output: Output,
) -> None:
    """Fit PDs to financial ratios by weighted logit, and print the coefficients."""
    from dstress.frames import to_frame
    from dstress.portfolio import fit_logit

    summary = part == "summary"
    if summary and predict:
        raise InputError("Choose either --part summary or --predict, not both.")
    fit = fit_logit(
        data,
        ratios=ratio,
        categories=category or (),
        outcome=outcome,
        weight=weight,
        default_rate=default_rate,
        cluster=cluster,
    )
    result = fit.predict(predict) if predict else to_frame(fit, part=part)
    output.deliver(result, Screen(percent=["pd"]))
    if not summary:
        tell(
            "AUC {auc:.4f} (standard error {auc_se:.4f}) in sample, from {defaults:,.0f} defaults "
            "in {observations:,.0f} rows.".format(**fit.summary.iloc[0])
        )


def concentration(
    source: Annotated[
        Path, typer.Argument(metavar="FILE", help="A portfolio table, or a study's .toml file.")
    ],
    by: Annotated[str | None, _column("The sectors of the sector HHI. Default: factor.")] = None,
    var: Annotated[
        bool,
        typer.Option(
            "--var", help="Instead simulate a study against its infinitely granular twin."
        ),
    ] = False,
    level: Annotated[float | None, _fraction("The confidence level. Default: 0.999.")] = None,
    cubes: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the two cubes here, for reuse.")
    ] = None,
    *,
    output: Output,
    cluster: Cluster,
) -> None:
    """Print name and sector HHI, or with --var what name concentration adds to VaR and ES."""
    if var and source.suffix.lower() != ".toml":
        raise InputError(f"--var needs a model. Give a study's .toml file instead of {source}.")
    if var and by is not None:
        raise InputError("Choose either --var or --by, not both.")
    if var:
        from dstress.capital.granularity import granularity_effect

        with cluster.configured():
            result = granularity_effect(
                source,
                level=0.999 if level is None else level,
                cubes=cubes,
                scheduler=cluster.scheduler,
                workers=cluster.workers,
                overwrite=output.overwrite,
            )
    elif level is not None or cubes or cluster != Cluster():
        raise InputError("--level, --cubes and the cluster's options need --var. Add it.")
    else:
        from dstress.portfolio import concentration_indices

        result = concentration_indices(source, by=by or "factor")
    output.deliver(result)


COMMANDS = (prepare, logit, concentration)
