"""Small cases for tests, held as plain data until they are written."""

import csv
import json
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cutwater.errors import InputError
from cutwater.hydro import load_case
from cutwater.modelling.extensive import extensive_form

FIRST_DAY = date(2030, 1, 1)
HOURS = 250.0  # of a stage, so that 1 m3/s is 0.9 hm3
DEFICIT = 1000.0
_LISTS = {
    "buses": "system/buses.json",
    "lines": "system/lines.json",
    "hydros": "system/hydros.json",
    "thermals": "system/thermals.json",
    "non_controllable_sources": "system/non_controllable_sources.json",
    "contracts": "system/energy_contracts.json",
    "pumping_stations": "system/pumping_stations.json",
    "production_models": "system/hydro_production_models.json",
    "constraints": "constraints/generic_constraints.json",
    "scalar_parameters": "constraints/generic_parameters.json",
    "load_factors": "scenarios/load_factors.json",
    "non_controllable_factors": "scenarios/non_controllable_factors.json",
}
_PENALTIES = {
    "spillage_cost": 1e-9,
    "turbined_cost": 0.0,
    "diversion_cost": 1e-9,
    "storage_violation_below_cost": 9e5,
    "filling_target_violation_cost": 7e3,
    "turbined_violation_below_cost": 310.0,
    "outflow_violation_below_cost": 320.0,
    "outflow_violation_above_cost": 330.0,
    "generation_violation_below_cost": 340.0,
    "evaporation_violation_cost": 5000.0,
    "water_withdrawal_violation_cost": 4000.0,
}


def day(offset):
    return str(FIRST_DAY + timedelta(days=offset))


class Draft:
    """One bus and no plants, over stages of 30 days. Dumping water or power is all but free."""

    def __init__(self, stages=1, blocks=(HOURS,), load=100.0, rate=0.0):
        self.stages = [
            {"id": t, "start_date": day(30 * t), "end_date": day(30 * t + 30), "num_openings": 1}
            for t in range(stages)
        ]
        for stage in self.stages:
            self.set_blocks(stage, blocks)
        self.graph = {"type": "finite_horizon", "annual_discount_rate": rate}
        self.initial = {"storage": [], "filling_storage": []}
        self.penalties = {
            "bus": {"deficit_segments": [{"depth_mw": None, "cost": DEFICIT}], "excess_cost": 1e-9},
            "line": {"exchange_cost": 1e-9},
            "hydro": dict(_PENALTIES),
            "non_controllable_source": {"curtailment_cost": 1e-9},
        }
        self.config = {
            "training": {
                "selection": {"method": "sampled", "forward_passes": 1},
                "stopping_rules": [{"type": "iteration_limit", "limit": 40}],
            },
            "modeling": {"inflow_non_negativity": {"method": "none"}},
        }
        self.files = {
            "config.json": self.config,
            "stages.json": {"policy_graph": self.graph, "stages": self.stages},
            "penalties.json": self.penalties,
            "initial_conditions.json": self.initial,
        }
        self.tables = {}
        for key in ("lines", "hydros", "thermals"):
            self.items(key)
        self.bus(load)

    @staticmethod
    def set_blocks(stage, hours):
        stage["blocks"] = [{"id": k, "name": f"B{k}", "hours": h} for k, h in enumerate(hours)]

    def items(self, key):
        return self.files.setdefault(_LISTS[key], {key: []})[key]

    def row(self, table, **cells):
        self.tables.setdefault(table, []).append(cells)

    def by_stage(self, table, column, values, **cells):
        values = values if isinstance(values, list) else [values] * len(self.stages)
        for stage, value in zip(self.stages, values, strict=True):
            self.row(table, stage_id=stage["id"], **{column: value}, **cells)

    def _add(self, key, fields):
        number = len(self.items(key))
        entity = {"id": number, "name": f"{key} {number}", "operational_start_date": "2000-01-01"} | fields
        self.items(key).append(entity)
        return entity

    def bus(self, load=0.0, **keys):
        bus = self._add("buses", keys)
        self.by_stage("scenarios/load_seasonal_stats", "mean_mw", load, bus_id=bus["id"], std_mw=0.0)
        return bus

    def line(self, source, target, direct, reverse=0.0, **keys):
        capacity = {"direct_mw": direct, "reverse_mw": reverse}
        return self._add(
            "lines", {"source_bus_id": source, "target_bus_id": target, "capacity": capacity} | keys
        )

    def thermal(self, cost, most=1000.0, least=0.0, **keys):
        limits = {"min_mw": least, "max_mw": most}
        return self._add("thermals", {"bus_id": 0, "cost_per_mwh": cost, "generation": limits} | keys)

    def source(self, most, **keys):
        return self._add("non_controllable_sources", {"bus_id": 0, "max_generation_mw": most} | keys)

    def contract(self, kind, price, most, least=0.0, **keys):
        limits = {"min_mw": least, "max_mw": most}
        return self._add(
            "contracts", {"bus_id": 0, "type": kind, "price_per_mwh": price, "limits": limits} | keys
        )

    def pump(self, source, destination, consumption, most, least=0.0, **keys):
        ends = {"bus_id": 0, "source_hydro_id": source, "destination_hydro_id": destination}
        flow = {"consumption_mw_per_m3s": consumption, "flow": {"min_m3s": least, "max_m3s": most}}
        return self._add("pumping_stations", ends | flow | keys)

    def hydro(self, inflow=0.0, storage=(0.0, 0.0, 0.0), flow=500.0, productivity=1.0, std=0.0, **keys):
        """`storage` is the least, initial and largest. A `productivity` of None asks for planes."""
        model = "fpha" if productivity is None else "constant_productivity"
        limits = {"min_turbined_m3s": 0.0, "max_turbined_m3s": flow}
        limits |= {"min_generation_mw": 0.0, "max_generation_mw": 1e4}
        fields = {
            "reservoir": {"min_storage_hm3": storage[0], "max_storage_hm3": storage[2]},
            "outflow": {"min_outflow_m3s": 0.0},
            "generation": {"model": model} | limits,
            "unit_groups": [{"id": 0, "name": "units", "bus_id": keys.pop("bus_id", 0)} | limits],
        }
        hydro = self._add("hydros", fields | keys)
        key = {"hydro_id": hydro["id"]}
        self.initial["filling_storage" if "filling" in keys else "storage"].append(
            key | {"value_hm3": storage[1]}
        )
        entry = {"start_stage_id": 0, "model": model, "productivity_mw_per_m3s": productivity}
        if productivity is None:
            entry["fpha_config"] = {"source": "precomputed"}
            self.rate(hydro, equivalent=1.0)
        self.items("production_models").append(
            key | {"selection_mode": "stage_ranges", "stage_ranges": [entry]}
        )
        self.by_stage("scenarios/inflow_seasonal_stats", "mean_m3s", inflow, std_m3s=std, **key)
        return hydro

    def rate(self, hydro, stage=None, equivalent=None, outflow=None, specific=None):
        self.row(
            "system/hydro_energy_productivity",
            hydro_id=hydro["id"],
            stage_id=stage,
            equivalent_productivity_mw_per_m3s=equivalent,
            reference_outflow_m3s=outflow,
            specific_productivity_mw_per_m3s_per_m=specific,
        )

    def planes(self, hydro, *planes, stage=None):
        for number, plane in enumerate(planes):
            slopes = dict(zip(("gamma_0", "gamma_v", "gamma_q", "gamma_s"), plane, strict=True))
            self.row(
                "system/fpha_hyperplanes", hydro_id=hydro["id"], stage_id=stage, plane_id=number, **slopes
            )

    def lake(self, hydro, *points):
        for volume, height, area in points:
            self.row(
                "system/hydro_geometry",
                hydro_id=hydro["id"],
                volume_hm3=volume,
                height_m=height,
                area_km2=area,
            )

    def constraint(self, expression, penalty=None):
        number, slack = len(self.items("constraints")), {"enabled": penalty is not None, "penalty": penalty}
        self.items("constraints").append(
            {"id": number, "name": "c", "expression": expression, "slack": slack}
        )
        return number

    def holds(self, constraint, stage=0, block=None, lower=None, upper=None):
        cells = {"stage_id": stage, "block_id": block, "bound_lower": lower, "bound_upper": upper}
        self.row("constraints/generic_constraint_bounds", constraint_id=constraint, **cells)

    def parameter(self, name, kind, **payload):
        parameters = self.items("scalar_parameters")
        parameters.append({"id": len(parameters), "name": name, "kind": kind} | payload)

    def factors(self, stage, factors, bus_id=0, ncs_id=None):
        blocks = [{"block_id": k, "factor": factor} for k, factor in enumerate(factors)]
        key, owner = (
            ("load", {"bus_id": bus_id}) if ncs_id is None else ("non_controllable", {"ncs_id": ncs_id})
        )
        self.items(f"{key}_factors").append(owner | {"stage_id": stage, "block_factors": blocks})

    def openings(self, *by_stage):
        """For each stage, a list of openings, each with a value for every entity."""
        self.config["training"]["scenario_source"] = {"openings": {"source": "file"}}
        for stage, openings in zip(self.stages, by_stage, strict=True):
            stage["num_openings"] = len(openings)
            for number, noise in enumerate(openings):
                for entity, value in enumerate(noise):
                    cells = {"opening_index": number, "entity_index": entity, "value": value}
                    self.row("scenarios/noise_openings", stage_id=stage["id"], **cells)

    def write(self, folder, suffix=".csv"):
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(json.dumps(content))
        for name, rows in self.tables.items():
            path, columns = folder / (name + suffix), list(dict.fromkeys(key for row in rows for key in row))
            path.parent.mkdir(parents=True, exist_ok=True)
            if suffix == ".csv":
                with path.open("w", newline="") as stream:
                    writer = csv.DictWriter(stream, columns)
                    writer.writeheader()
                    writer.writerows(rows)
            else:
                arrays = {name: pa.array([row.get(name) for row in rows], _type_of(name)) for name in columns}
                pq.write_table(pa.table(arrays), path, compression="zstd")
        return folder

    def load(self, folder, **overrides):
        return load_case(self.write(folder), {key.replace("__", "."): v for key, v in overrides.items()})

    def optimum(self, folder, **overrides):
        return extensive_form(self.load(folder, **overrides)).objective

    def faults(self, folder):
        with pytest.raises(InputError) as caught:
            self.load(folder)
        assert all(finding.file and finding.remedy for finding in caught.value.findings)
        return [str(finding) for finding in caught.value.findings]


def _type_of(column):
    if column.endswith("_index"):
        return pa.uint32()
    return pa.int32() if column.endswith("_id") or column == "lag" else pa.float64()
