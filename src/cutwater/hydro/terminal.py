"""A terminal value from another policy's cuts."""

from dataclasses import dataclass

from cutwater.hydro.case.folder import CONFIG, CaseFolder
from cutwater.hydro.case.model import Case


@dataclass(frozen=True, eq=False)
class TerminalCuts:
    states: tuple[str, ...]


def read_terminal(files: CaseFolder, case: Case) -> TerminalCuts | None:
    if case.settings.policy.boundary is not None:
        files.report(CONFIG, "policy.boundary", "is not supported yet", "Delete it.")
    return None
