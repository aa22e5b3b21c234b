"""Reads the JSON files of a case. A file at fault counts as empty, so that the others are still checked."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from cutwater.files.schema import S
from cutwater.files.wording import listed
from cutwater.hydro.case import folder
from cutwater.hydro.case.folder import CaseFolder
from cutwater.hydro.case.graph import read_graph
from cutwater.hydro.case.model import Case
from cutwater.hydro.case.schemas import system
from cutwater.hydro.case.schemas.common import Entity
from cutwater.hydro.case.schemas.generic import ConstraintsFile, ParametersFile
from cutwater.hydro.case.schemas.hydros import HydrosFile
from cutwater.hydro.case.schemas.initial_conditions import InitialConditions
from cutwater.hydro.case.schemas.penalties import Penalties
from cutwater.hydro.case.schemas.production_models import ProductionModelsFile
from cutwater.hydro.case.schemas.stages import PostStudyFile, PreStudyStage, StagesFile
from cutwater.settings import Settings, make_settings

E = TypeVar("E", bound=Entity)


def read_case(files: CaseFolder, overrides: Mapping[str, Any]) -> Case:
    settings = _settings(files, overrides)
    calendar = _calendar(files)
    stages = tuple(sorted(calendar.stages, key=lambda stage: stage.id))
    ids = [stage.id for stage in stages] + [stage.id for stage in calendar.pre_study_stages]
    if not unique(files, folder.STAGES, "id", ids):
        files.unreadable.add(folder.STAGES)
    nodes, root = read_graph(files, calendar, stages) if files.readable(folder.STAGES) else ((), ())
    if not nodes:
        files.unreadable.add(folder.STAGES)

    def entities(name: str, schema: type[S], *, required: bool = False) -> tuple[Any, ...]:
        (key,) = schema.model_fields
        return _ordered(files, name, getattr(read_json(files, name, schema, required=required), key))

    return Case(
        settings=settings,
        calendar=calendar,
        stages=stages,
        nodes=nodes,
        root=root,
        penalties=read_json(files, folder.PENALTIES, Penalties, required=True),
        initial=read_json(files, folder.INITIAL, InitialConditions, required=True),
        buses=entities(folder.BUSES, system.BusesFile, required=True),
        lines=entities(folder.LINES, system.LinesFile, required=True),
        hydros=entities(folder.HYDROS, HydrosFile, required=True),
        thermals=entities(folder.THERMALS, system.ThermalsFile, required=True),
        sources=entities(folder.SOURCES, system.SourcesFile),
        contracts=entities(folder.CONTRACTS, system.ContractsFile),
        pumps=entities(folder.PUMPS, system.PumpsFile),
        production_models=read_json(files, folder.PRODUCTION, ProductionModelsFile),
        constraints=read_json(files, folder.CONSTRAINTS, ConstraintsFile),
        parameters=read_json(files, folder.PARAMETERS, ParametersFile).scalar_parameters,
        post_study=read_json(files, folder.POST_STUDY, PostStudyFile),
    )


def read_json(files: CaseFolder, name: str, schema: type[S], *, required: bool = False) -> S:
    """The file's content, or empty lists if it is absent or at fault."""
    if (content := files.json(name, schema, required=required)) is not None:
        return content
    if files.faulty(name):
        files.unreadable.add(name)
    empty: dict[str, Any] = {key: () for key, field in schema.model_fields.items() if field.is_required()}
    return schema.model_construct(**empty)


def unique(files: CaseFolder, name: str, key: str, values: Iterable[Any], entry: str = "") -> bool:
    """Whether no value is repeated. Those that are get a finding."""
    repeated = [value for value, count in Counter(values).items() if count > 1]
    if repeated:
        files.report(name, entry, f"has duplicate {key} {listed(repeated)}", f"Use each {key} once.")
    return not repeated


def _calendar(files: CaseFolder) -> StagesFile:
    calendar = read_json(files, folder.STAGES, StagesFile, required=True)
    fields = set(PreStudyStage.model_fields)
    early = [PreStudyStage(**stage.model_dump(include=fields)) for stage in calendar.stages if stage.id < 0]
    if not early:
        return calendar
    stages = tuple(stage for stage in calendar.stages if stage.id >= 0)
    if not stages:
        files.report(folder.STAGES, "stages", "has only pre-study stages", "Number the study's from 0.")
        files.unreadable.add(folder.STAGES)
    return calendar.model_copy(
        update={"stages": stages, "pre_study_stages": (*calendar.pre_study_stages, *early)}
    )


def _settings(files: CaseFolder, overrides: Mapping[str, Any]) -> Settings:
    if (data := files.json_data(folder.CONFIG, required=True)) is not None:
        with files.collecting():
            return make_settings(data, overrides)
    files.unreadable.add(folder.CONFIG)
    return Settings()


def _ordered(files: CaseFolder, name: str, entities: tuple[E, ...]) -> tuple[E, ...]:
    if not unique(files, name, "id", (entity.id for entity in entities)):
        files.unreadable.add(name)
    return tuple(sorted(entities, key=lambda entity: (entity.operational_start_date, entity.id)))
