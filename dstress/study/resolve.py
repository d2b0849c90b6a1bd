"""Turn a study into everything that a run needs, with all checks passed."""

import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from dstress import limits
from dstress.errors import InputError
from dstress.factors.sobol import Scrambled
from dstress.portfolio import read_banks
from dstress.provenance import note_file, recorded, recording
from dstress.study.filings import filed_sheets, has_pools, own_model, read_own, with_pools
from dstress.study.horizon import build_horizon
from dstress.study.keys import locate, refusal, require_within
from dstress.study.migration.reading import read_migration
from dstress.study.models import build_model
from dstress.study.parts.reading import large_folder, read_in_parts
from dstress.study.portfolio import lasting_keys, read_portfolio
from dstress.study.resolved import PrecisionTarget, ResolvedStudy
from dstress.study.scenarios import build_scenarios
from dstress.study.schema import Study
from dstress.tables import already_checked, gathering
from dstress.tables.given import declaring

StudySource = Study | str | os.PathLike[str]

_BANKS_PER_CHUNK = 16
_MAX_EXPOSURE = 1e37  # losses are stored as float32


def _precision_target(study: Study) -> PrecisionTarget | None:
    settings = study.simulation
    if settings.es_precision is None:
        if idle := {"es_level", "max_factor_draws"} & settings.model_fields_set:
            raise refusal(
                study, f"simulation.{min(idle)}", "it has no effect alone. Add es_precision."
            )
        return None
    if (settings.max_factor_draws or 0) < settings.factor_draws:
        raise refusal(
            study,
            "simulation.max_factor_draws",
            "es_precision needs a budget. Set it to at least factor_draws.",
        )
    return PrecisionTarget(settings.es_precision, settings.es_level, settings.max_factor_draws or 0)


def resolve(source: StudySource) -> ResolvedStudy:
    """Read and check a study and every table that it names. Nothing is written."""
    if not isinstance(source, Study | str | os.PathLike):
        raise InputError(f"A study must be a path or a Study, not {type(source).__name__}.")
    with recording() as record, gathering(), declaring():
        study = source if isinstance(source, Study) else Study.from_file(source)
        note_file(study._folder / Path(study._origin).name)
        resolved = _resolve(study)
        return replace(resolved, notices=tuple(record.notices), readers=recorded().readers)


def _resolve(study: Study) -> ResolvedStudy:
    settings, filings, pools = study.simulation, read_own(study), has_pools(study)
    loans = locate(study, study.portfolio)
    if filings:
        study, loans = with_pools(study, filings)
    target = _precision_target(study)
    draws = max(settings.factor_draws, settings.max_factor_draws or 0) * settings.default_draws
    require_within(study, "simulation", draws, limits.DRAWS, "draws", "Ask for fewer.")
    migration, folder = read_migration(study), large_folder(loans)
    if folder:
        register, parts = read_in_parts(study, loans, folder)
    else:
        register, parts = read_portfolio(loans, study.horizon, migration), None
    if register.frame["ead"].max() > _MAX_EXPOSURE / len(register.frame):
        raise InputError(f"{register.source}: ead is too large to store. Use a larger unit.")
    exposure = register.frame.groupby("bank", sort=False)["ead"].sum()
    lenders = exposure.index
    require_within(
        study, "portfolio", len(lenders), limits.BANKS, "banks", "Check the column bank."
    )
    per_chunk = min(settings.banks_per_chunk or _BANKS_PER_CHUNK, len(lenders))
    key, remedy = "simulation.banks_per_chunk", "Lower it, or remove it: it changes no result."
    require_within(study, key, per_chunk, limits.BANKS_PER_CHUNK, "banks in a chunk", remedy)
    banks = study.portfolio.banks
    if filings and banks is None:
        banks = already_checked(filed_sheets(study, filings, sorted(lenders)))
    banks_table = (
        None if banks is None else read_banks(locate(study, banks), lenders, exposure=exposure)
    )
    with folder.locating() if folder else nullcontext():
        model = build_model(study, study.model, register)
    horizon = build_horizon(study, model)
    labels = horizon.labels if horizon else None
    scenarios, quarters = build_scenarios(study, model, register.frame, labels)
    grid, remedy = len(scenarios) * len(quarters), "Split the study."
    require_within(study, "scenario", grid, limits.CELLS, "scenarios times quarters", remedy)
    size = 4 * sum(len(scenario.worse_than) for scenario in scenarios) * len(lenders) * draws
    remedy = "Ask for fewer draws, or split the study."
    require_within(study, "simulation", size, limits.CUBE_BYTES, "bytes of losses", remedy)
    own = None
    if filings and horizon:
        own = own_model(study, filings, register.frame, parts, model, horizon, pools=pools)
        for scenario in scenarios:
            own.interest(scenario, quarters)
    return ResolvedStudy(
        register=register.frame.reset_index(drop=True),
        banks_table=banks_table,
        model=model,
        scenarios=scenarios,
        quarters=quarters,
        factor_draws=settings.factor_draws,
        default_draws=settings.default_draws,
        seed=Scrambled(settings.seed) if settings.sobol else settings.seed,
        banks_per_chunk=per_chunk,
        tail_sampling=settings.tail_sampling,
        target=target,
        horizon=horizon,
        migration=migration,
        bank_model=own,
        parts=parts,
        portfolio_keys=lasting_keys(study.portfolio),
    )
