"""The tables in `system/` that describe reservoirs, tailraces and production planes."""

from cutwater.files import Column, TableSpec

_HYDRO = Column("hydro_id", "int", "The plant.")

GEOMETRY = TableSpec(
    "system/hydro_geometry",
    "Each reservoir's level and area by volume, joined by straight lines.",
    (
        _HYDRO,
        Column("volume_hm3", "float", "A volume.", minimum=0),
        Column("height_m", "float", "The level at it, which never falls as the volume grows.", minimum=0),
        Column("area_km2", "float", "The surface at it, which never falls either.", minimum=0),
    ),
    ("hydro_id", "volume_hm3"),
)
PLANES = TableSpec(
    "system/fpha_hyperplanes",
    "Planes that bound generation, for the `precomputed` source.",
    (
        _HYDRO,
        Column("stage_id", "int", "The stage. Empty serves the stages that have no rows.", optional=True),
        Column("plane_id", "int", "Tells apart the planes of a plant and stage."),
        Column("gamma_0", "float", "The intercept, in MW."),
        Column("gamma_v", "float", "MW for each hm3 of mean storage.", minimum=0),
        Column("gamma_q", "float", "MW for each m3/s turbined.", minimum=0),
        Column("gamma_s", "float", "MW for each m3/s spilled.", maximum=0),
        Column("kappa", "float", "Scales the intercept. The default is 1.", optional=True, maximum=1),
        Column("valid_v_min_hm3", "float", "Only for the record.", optional=True),
        Column("valid_v_max_hm3", "float", "Only for the record.", optional=True),
        Column("valid_q_max_m3s", "float", "Only for the record.", optional=True),
    ),
    ("hydro_id", "stage_id", "plane_id"),
)
TAILRACES = TableSpec(
    "system/tailrace_curves",
    "Tailrace levels by outflow and by the level downstream. A fit prefers them to a plant's `tailrace`.",
    (
        _HYDRO,
        Column("family_id", "int", "A curve of the plant."),
        Column(
            "downstream_reference_level_m",
            "float",
            "The level downstream at which the curve holds. It may be empty for a plant's only curve.",
            optional=True,
            minimum=0,
        ),
        Column("segment_id", "int", "A piece of the curve, in order of outflow."),
        Column("outflow_min_m3s", "float", "Where the piece starts.", minimum=0),
        Column("outflow_max_m3s", "float", "Where it ends.", minimum=0),
        *(
            Column(f"coefficient_{k}", "float", f"The level's term in outflow to the power {k}.")
            for k in range(5)
        ),
    ),
    ("hydro_id", "family_id", "segment_id"),
)

TABLES = (GEOMETRY, PLANES, TAILRACES)
