"""The settings of a study: the schema of `config.json`, which serves every front end."""

from cutwater.settings.cut_selection import (
    LML1,
    CutSelection,
    Domination,
    Dynamic,
    Level1,
    Pruning,
    Selection,
)
from cutwater.settings.overrides import make_settings, override
from cutwater.settings.scenarios import ScenarioSource
from cutwater.settings.schema import Settings

__all__ = [
    "LML1",
    "CutSelection",
    "Domination",
    "Dynamic",
    "Level1",
    "Pruning",
    "ScenarioSource",
    "Selection",
    "Settings",
    "make_settings",
    "override",
]
