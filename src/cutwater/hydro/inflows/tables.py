"""The tables in `scenarios/`."""

from cutwater.files import Column, TableSpec

MAX_LAG = 60
MAX_VALUE = 1e12


def _number(name: str, description: str, minimum: float = -MAX_VALUE, maximum: float = MAX_VALUE) -> Column:
    return Column(name, "float", description, minimum=minimum, maximum=maximum)


_HYDRO = Column("hydro_id", "int", "The plant.")
_BUS = Column("bus_id", "int", "The bus.")
_SOURCE = Column("ncs_id", "int", "The non-controllable source.")
_STAGE = Column("stage_id", "int", "The stage.")
_ANY_STAGE = Column("stage_id", "int", "The stage; -1 is the period before the study.")
_SCENARIO = Column("scenario_id", "int", "From 0 up at each stage, with no gap.", minimum=0)

HISTORY = TableSpec(
    "scenarios/inflow_history",
    "Observed incremental inflows: for fitting, for the initial lags, and for replay.",
    (
        _HYDRO,
        Column("start_date", "date", "The first day."),
        Column("end_date", "date", "The day after the last."),
        _number("value_m3s", "The mean inflow over those days."),
    ),
    ("hydro_id", "start_date"),
)
INFLOW_STATS = TableSpec(
    "scenarios/inflow_seasonal_stats",
    "The mean and deviation of each plant's inflow. Without it they come from the history.",
    (
        _HYDRO,
        _ANY_STAGE,
        _number("mean_m3s", "The mean."),
        _number("std_m3s", "The deviation of the inflow itself, not of the noise.", minimum=0),
    ),
    ("hydro_id", "stage_id"),
)
COEFFICIENTS = TableSpec(
    "scenarios/inflow_ar_coefficients",
    "The autoregressive coefficients. Without it they are fitted to the history, if there is one.",
    (
        _HYDRO,
        _ANY_STAGE,
        Column("lag", "int", "From 1 up, with no gap.", minimum=1, maximum=MAX_LAG),
        _number("coefficient", "For inflows that are divided by their deviations."),
    ),
    ("hydro_id", "stage_id", "lag"),
)
ANNUAL = TableSpec(
    "scenarios/inflow_annual_component",
    "The annual term: the pull of the mean inflow of the last twelve months.",
    (
        _HYDRO,
        _ANY_STAGE,
        _number("annual_coefficient", "For a twelve-month mean that is divided by its deviation."),
        _number("annual_mean_m3s", "The mean of the twelve-month mean. Only for the record."),
        _number("annual_std_m3s", "Its deviation; 0 turns the term off.", minimum=0),
    ),
    ("hydro_id", "stage_id"),
)
LOAD_STATS = TableSpec(
    "scenarios/load_seasonal_stats",
    "Each bus's load before block factors. A bus with no rows has no load.",
    (
        _BUS,
        _STAGE,
        _number("mean_mw", "The mean."),
        _number("std_mw", "The deviation; 0 is a known load.", minimum=0),
    ),
    ("bus_id", "stage_id"),
)
SOURCE_STATS = TableSpec(
    "scenarios/non_controllable_stats",
    "The share of each source's capacity that is available, before block factors.",
    (
        _SOURCE,
        _STAGE,
        _number("mean", "The mean.", minimum=0, maximum=1),
        _number("std", "The deviation.", minimum=0),
    ),
    ("ncs_id", "stage_id"),
)
OPENINGS = TableSpec(
    "scenarios/noise_openings",
    'The noise of every opening, used as written when `openings` is `{"source": "file"}`.',
    (
        _STAGE,
        Column("opening_index", "int", "From 0 up to the stage's `num_openings`.", minimum=0),
        Column("entity_index", "int", "The place in the noise vector, from 0.", minimum=0),
        _number("value", "The noise, in deviations."),
    ),
    ("stage_id", "opening_index", "entity_index"),
)


def _library(kind: str, what: str, entity: Column, value: Column) -> TableSpec:
    description = f"{what} for the `external` scheme and for nodes with a `scenario_id`."
    columns = (_STAGE, _SCENARIO, entity, value)
    name = f"scenarios/external_{kind}_scenarios"
    return TableSpec(name, description, columns, ("stage_id", "scenario_id", entity.name))


EXTERNAL_INFLOWS = _library("inflow", "Inflows", _HYDRO, _number("value_m3s", "The inflow."))
EXTERNAL_LOADS = _library("load", "Loads", _BUS, _number("value_mw", "The load before block factors."))
EXTERNAL_SOURCES = _library(
    "ncs", "Availabilities", _SOURCE, _number("availability_factor", "The share of the capacity.")
)

TABLES = (
    HISTORY,
    INFLOW_STATS,
    COEFFICIENTS,
    ANNUAL,
    LOAD_STATS,
    SOURCE_STATS,
    OPENINGS,
    EXTERNAL_INFLOWS,
    EXTERNAL_LOADS,
    EXTERNAL_SOURCES,
)
