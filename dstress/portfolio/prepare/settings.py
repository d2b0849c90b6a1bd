"""The numbers behind the rules that prepare a register."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from dstress.errors import InputError
from dstress.tables import settings
from dstress.tables.settings import Fraction, SettingsSource, load_settings

_SOURCE_CEILING = 0.3


class Settings(settings.Settings):
    """The keys of defaults.toml."""

    rules: Literal["current", "source"]
    pd_floor: Fraction
    sure_default_above: Fraction = 1.0
    fallback_pd: Fraction | None = None
    lgd_secured: Fraction
    lgd_unsecured: Fraction
    lgd_guarantor: Fraction
    lgd_floor: Fraction


def read_settings(source: SettingsSource, options: Mapping[str, object]) -> Settings:
    """The defaults, overridden by a TOML file and then by the options that are not None."""
    base = load_settings(Settings, source, defaults=Path(__file__).with_name("defaults.toml"))
    given = {key: value for key, value in options.items() if value is not None}
    keys = base.model_dump(exclude_unset=True) | given
    if keys["rules"] == "source":
        keys.setdefault("sure_default_above", _SOURCE_CEILING)
    chosen = load_settings(Settings, keys)
    for low, high in [
        ("pd_floor", "sure_default_above"),
        ("lgd_secured", "lgd_unsecured"),
        ("lgd_floor", "lgd_unsecured"),
    ]:
        if getattr(chosen, low) > getattr(chosen, high):
            raise InputError(
                f"The setting {low} ({getattr(chosen, low):g}) exceeds {high} "
                f"({getattr(chosen, high):g}). Lower the first, or raise the second."
            )
    return chosen
