"""The settings of a capital projection: a study's [capital], or a solvency plan.

`defaults.toml` explains each key.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import PrivateAttr, model_validator

from dstress.errors import choose, suggest
from dstress.projection.sections import (
    Basel3,
    Capital,
    CubeRules,
    Current,
    Dividends,
    Funding,
    Growth,
    Hurdles,
    Irrbb,
    Profile,
    Rates,
    RunRules,
    Rwa,
    SatelliteRules,
    SingleFactor,
    Sovereign,
    Tax,
    Trading,
)
from dstress.tables import Source
from dstress.tables.settings import (
    Settings,
    SettingsSource,
    TableSource,
    Whole,
    load_settings,
)

Rules = Literal["source", "current"]
CAPITALS: tuple[Capital, ...] = get_args(Capital)  # each contains the one before
TITLES = {"cet1": "CET1", "tier1": "Tier 1", "total_capital": "Total capital"}
DEFAULTS = Path(__file__).with_name("defaults.toml")
CONSTANT = "constant"  # the set without equations

_GERMAN_SETS = ("large", "small")
_BLEND = {"source": 1.0, "current": 0.3}


def _with_cube_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of [cube] may stand without that section, as they do in a study."""
    section = values.get("cube", {})
    bare = values.keys() & CubeRules.model_fields.keys() - {"file", "scenarios"}
    if not (bare and isinstance(section, Mapping)):
        return dict(values)
    rest = {key: value for key, value in values.items() if key not in bare}
    return rest | {"cube": {**section, **{key: values[key] for key in bare}}}


class Plan(Settings):
    rules: Rules
    balance_sheet: Literal["static", "dynamic"] | None = None
    lines: TableSource = None
    positions: TableSource = None
    banks: TableSource = None
    scenarios: TableSource = None
    opening_year: Whole | None = None
    groups: dict[str, str]
    profiles: dict[str, Profile]
    satellites: SatelliteRules
    trading: Trading
    funding: Funding
    rates: Rates
    runs: RunRules
    irrbb: Irrbb
    tax: Tax
    dividends: Dividends
    growth: Growth
    rwa: Rwa
    basel3: Basel3
    hurdles: Hurdles
    current: Current
    sovereign: Sovereign
    cube: CubeRules
    single_factor: SingleFactor
    equations: dict[str, dict[str, dict[str, float]]]

    _stated_rules: Rules = PrivateAttr("current")  # before any option changes them

    @model_validator(mode="before")
    @classmethod
    def _gather_cube_keys(cls, values: dict[str, Any]) -> dict[str, Any]:
        return _with_cube_keys(values)

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        if self.balance_sheet and self.rules == "source":
            raise ValueError(
                'rules = "source" moves the balance sheet itself. Remove balance_sheet'
            )
        bonds = self.sovereign
        priced = (bonds.haircuts is not None or bonds.scenarios) and self.positions is None
        if (priced or bonds.books) and bonds.holdings is None:
            raise ValueError(
                "sovereign: There are no holdings to apply this to. Add the key holdings"
            )
        for group, name in self.groups.items():
            if name not in self.profiles:
                hint = suggest(name, self.profiles)
                raise ValueError(f"groups.{group}: there is no profile {name!r}. {hint[:-1]}")
        for name, profile in self.profiles.items():
            if profile.equations is not None and profile.equations not in self.equations:
                hint = suggest(profile.equations, self.equations)
                raise ValueError(
                    f"profiles.{name}.equations: there is no set {profile.equations!r}. {hint[:-1]}"
                )
        return self

    @property
    def yardstick(self) -> Capital:
        """The measure of capital that results lead with."""
        return "cet1" if self.rules == "current" else self.hurdles.yardstick

    @property
    def overruled(self) -> bool:
        """Whether an option has changed the rules that the settings state."""
        return self.rules != self._stated_rules

    @property
    def static(self) -> bool:
        """Whether the balance sheet keeps its opening amounts."""
        return self.rules == "current" and self.balance_sheet != "dynamic"

    @property
    def dynamic(self) -> bool:
        """Whether today's rules apply to a balance sheet that moves."""
        return self.rules == "current" and self.balance_sheet == "dynamic"

    @property
    def blend(self) -> float:
        """The share of the credit cycle that IRB banks' ratings follow."""
        return _BLEND[self.rules] if self.rwa.blend is None else self.rwa.blend

    def profile(self, group: str) -> Profile | None:
        """The group's profile, with its `intercepts` settled, or None if it has none.

        Its `equations` stay None unless the plan asks for some: by naming a set, by choosing the
        intercepts of a shipped one, or by choosing the FSAP's rules. The constants of the shipped
        sets are those of German banks before 2010, and apply only under those rules.
        """
        name = self.groups.get(group, group)
        if (profile := self.profiles.get(name)) is None:
            return None
        equations, as_published = profile.equations, "source" in (self.rules, self._stated_rules)
        if equations is None and name in _GERMAN_SETS and (as_published or profile.intercepts):
            equations = name
        own = equations in _GERMAN_SETS and not as_published
        intercepts = profile.intercepts or ("bank" if own else "given")
        return profile.model_copy(update={"equations": equations, "intercepts": intercepts})

    def without_tables(self) -> Self:
        """The rules alone, which are little to send to a worker."""
        sections = {"satellites", "trading", "sovereign", "banks", "scenarios", "lines"}
        return self.model_copy(update=dict.fromkeys([*sections, "positions"]))


def read_plan(
    source: SettingsSource,
    rules: Rules | None = None,
    *,
    stored: Mapping[str, Any] | None = None,
    **tables: Source | None,
) -> Plan:
    """The defaults, overridden by those `stored` in a cube, by `source`, and by the arguments."""
    if rules is not None:
        choose("rules", rules, get_args(Rules))
    plan = load_settings(Plan, source, defaults=DEFAULTS, base=_with_cube_keys(stored or {}))
    plan._stated_rules = plan.rules
    given = {"rules": rules, **tables}
    return plan.model_copy(update={key: t for key, t in given.items() if t is not None})
