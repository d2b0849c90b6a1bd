"""The section [banks] of the settings file that the banks' model shares with the link."""

from pydantic import ConfigDict, Field

from dstress.tables.settings import Settings, SettingsSource, load_settings


class BankSettings(Settings):
    """What the user chooses about the banks' model.

    Attributes
    ----------
    traits
        Further stocks of the panel whose share may explain a bank's losses. By default, those of
        `past_due`, `construction_loans`, `brokered_deposits` and `foreclosed` that it has.
    min_assets
        A bank is fitted on, and forecast, from the quarters in which its assets are at least this.
    breaks
        Quarters whose flows a change of accounting rules distorts. The fit leaves them out.
    """

    traits: list[str] | None = None
    min_assets: float = Field(default=0.0, ge=0)
    breaks: list[str] = []


class _File(Settings):
    model_config = Settings.model_config | ConfigDict(extra="ignore")  # the link checks the rest

    banks: BankSettings = BankSettings()


def read_settings(source: SettingsSource) -> BankSettings:
    """The section [banks], or its defaults."""
    return load_settings(_File, source).banks
