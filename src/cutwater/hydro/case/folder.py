"""The directory of a case: the names of its files, and what there is to say about them."""

from pathlib import Path

from cutwater.files import Folder

CONFIG = "config.json"
STAGES = "stages.json"
POST_STUDY = "post_study_stages.json"
PENALTIES = "penalties.json"
INITIAL = "initial_conditions.json"
BUSES = "system/buses.json"
LINES = "system/lines.json"
HYDROS = "system/hydros.json"
THERMALS = "system/thermals.json"
SOURCES = "system/non_controllable_sources.json"
CONTRACTS = "system/energy_contracts.json"
PUMPS = "system/pumping_stations.json"
PRODUCTION = "system/hydro_production_models.json"
LOAD_FACTORS = "scenarios/load_factors.json"
SOURCE_FACTORS = "scenarios/non_controllable_factors.json"
CONSTRAINTS = "constraints/generic_constraints.json"
PARAMETERS = "constraints/generic_parameters.json"


class CaseFolder(Folder):
    """A folder that also gathers notes, and knows the JSON files that could not be read at all."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.notes: list[str] = []
        self.unreadable: set[str] = set()

    def readable(self, *names: str) -> bool:
        """Whether checks may rely on these files. One that may not has its own finding."""
        return self.unreadable.isdisjoint(names)
