import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.optimize import linprog

from cutwater.hydro.case.folder import CaseFolder
from cutwater.hydro.case.read import read_case
from cutwater.hydro.planes import Geometry, read_hydraulics
from tests.hydro.drafts import Draft

PLANES, CURVES = "system/fpha_hyperplanes", "system/tailrace_curves"
LAKE = [(0.0, 140.0, 1.0), (50.0, 160.0, 2.0), (200.0, 175.0, 8.0)]
POWER = 9.81e-3 * 0.9


def fitted(tailrace=(100.0, 0.1), lake=LAKE, stages=1, **config):
    draft = Draft(stages)
    hydro = draft.hydro(30.0, (0.0, 100.0, 200.0), flow=50.0, productivity=None)
    hydro["tailrace"] = {"type": "polynomial", "coefficients": list(tailrace)}
    hydro["efficiency"] = {"type": "constant", "value": 0.9}
    draft.lake(hydro, *lake)
    model(draft)["fpha_config"] = {"source": "computed"} | config
    return draft


def model(draft, hydro=0):
    return draft.items("production_models")[hydro]["stage_ranges"][0]


def hydraulics(draft, folder):
    files = CaseFolder(draft.write(folder))
    found = read_hydraulics(files, read_case(files, {}))
    files.check()
    return found


def bound(planes, volume, flow):
    return np.min([plane[0] + plane[1] * volume + plane[2] * flow for plane in planes], axis=0)


def curve(draft, family, level, *pieces):
    for number, (start, end, *terms) in enumerate(pieces):
        cells = {f"coefficient_{k}": term for k, term in enumerate([*terms, 0, 0, 0, 0][:5])}
        cells |= {"segment_id": number, "outflow_min_m3s": start, "outflow_max_m3s": end}
        draft.row(CURVES, hydro_id=0, family_id=family, downstream_reference_level_m=level, **cells)


def test_geometry_is_piecewise_linear_and_level_beyond_its_ends():
    geometry = Geometry(*np.array(LAKE).T)
    assert [geometry.height(volume) for volume in (-5, 25, 999)] == [140, 150, 175]
    assert [geometry.area_slope(volume) for volume in (0, 50, 999)] == pytest.approx([0.02, 0.04, 0.04])
    assert geometry.mean_height(25, 999) == pytest.approx((25 * 155 + 150 * 167.5) / 175)


@pytest.mark.parametrize(
    ("losses", "head"),
    [(None, 50), ({"type": "factor", "value": 0.1}, 45), ({"type": "constant", "value_m": 2}, 48)],
)
def test_a_constant_head_gives_one_exact_plane(tmp_path, losses, head):
    draft = fitted([100.0], [(80.0, 150.0, 1.0)])
    draft.items("hydros")[0]["hydraulic_losses"] = losses
    found = hydraulics(draft, tmp_path)
    assert found.planes[0][0] == pytest.approx(np.array([[0, 0, POWER * head, 0]]))
    assert found.net_head(0, 150.0, 20.0) == pytest.approx(head)


@pytest.mark.parametrize("cap", [1e4, 20.0])
def test_planes_are_the_concave_envelope_scaled_by_least_squares(tmp_path, cap):
    draft = fitted(volume_discretization_points=4, turbine_discretization_points=6)
    draft.items("hydros")[0]["generation"]["max_generation_mw"] = cap
    draft.items("hydros")[0]["unit_groups"][0]["max_generation_mw"] = cap
    volume, flow = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 200, 4), np.linspace(0, 50, 6)))
    power = np.minimum(POWER * flow * (np.interp(volume, *np.array(LAKE).T[:2]) - 100 - 0.1 * flow), cap)

    def envelope(points):
        mix = np.array([np.ones(len(flow)), volume, flow])
        return np.array([-linprog(-power, A_eq=mix, b_eq=[1, *point]).fun for point in points])

    on_grid = envelope(zip(volume, flow, strict=True))
    points = np.random.default_rng(0).uniform(0, [200, 50], (25, 2))
    expected = envelope(points) * (on_grid @ power) / (on_grid @ on_grid)
    assert bound(hydraulics(draft, tmp_path).planes[0][0], *points.T) == pytest.approx(expected)


def test_spillage_costs_the_head_at_each_planes_largest_flow(tmp_path):
    planes = hydraulics(fitted(lake=[(80.0, 150.0, 1.0)]), tmp_path).planes[0][0]
    assert planes[:, 3] == pytest.approx(-POWER * 0.1 * np.array([50, 37.5, 25, 12.5]))


def test_spillage_is_sampled_to_twice_the_mean_of_the_history(tmp_path):
    draft = fitted([100.0, 0.0, 1e-4], [(80.0, 150.0, 1.0)], turbine_discretization_points=2)
    assert hydraulics(draft, tmp_path).planes[0][0][0, 3] == pytest.approx(-POWER * 50 * 1e-4 * (100 + 100))
    draft.row(
        "scenarios/inflow_history", hydro_id=0, start_date="2020-01-01", end_date="2020-02-01", value_m3s=20
    )
    assert hydraulics(draft, tmp_path).planes[0][0][0, 3] == pytest.approx(-POWER * 50 * 1e-4 * (100 + 40))


def test_a_window_may_be_in_volumes_or_in_shares(tmp_path):
    windows = [{"volume_min_hm3": 50, "volume_max_hm3": 900}, {"volume_min_percentile": 0.25}, None]
    volumes, shares, whole = (hydraulics(fitted(fitting_window=w), tmp_path).planes[0][0] for w in windows)
    assert np.array_equal(volumes, shares)
    assert volumes[:, 1].max() < 0.5 * whole[:, 1].max()


@pytest.mark.parametrize(("share", "level"), [(0.0, 101), (0.25, 103), (1.0, 105)])
def test_the_tailrace_follows_the_level_downstream(tmp_path, share, level):
    draft = fitted(lake=[(80.0, 150.0, 1.0)])
    below = draft.hydro(storage=(0.0, 0.0, 100.0))
    draft.items("hydros")[0]["downstream_id"] = below["id"]
    draft.lake(below, (0.0, 90.0, 1.0), (100.0, 130.0, 1.0))
    model(draft, 1)["reference_volume"] = {"percentile": share}
    curve(draft, 1, 105.0, (0, 10, 105.0), (10, 20, 105.0))
    curve(draft, 2, 95.0, (0, 5, 96.0, 1.0))
    assert hydraulics(draft, tmp_path).planes[0][0] == pytest.approx(
        np.array([[0, 0, POWER * (150 - level), 0]])
    )


@pytest.mark.parametrize(
    "reduction",
    [{"method": "angle", "tolerance_deg": 90}, {"method": "distance", "tolerance_pct": 100, "n_samples": 9}],
)
def test_merging_keeps_the_plane_through_the_origin(tmp_path, reduction):
    draft = fitted()
    full = hydraulics(draft, tmp_path).planes[0][0]
    draft.files["system/hydro_production_models.json"]["fpha_plane_reduction"] = reduction
    merged = hydraulics(draft, tmp_path).planes[0][0]
    assert len(full) > len(merged) == 2
    assert merged[1].tolist() == full[-1].tolist()
    assert merged[1, :2].tolist() == [0, 0]


def test_exported_planes_give_the_same_optimum(tmp_path):
    draft = fitted(stages=2)
    optimum = draft.optimum(tmp_path)
    table = draft.load(tmp_path).exports["hydro_models/fpha_hyperplanes.parquet"]
    pq.write_table(table, tmp_path / f"{PLANES}.parquet")
    assert any("are unused" in warning for warning in draft.load(tmp_path).warnings)
    model(draft)["fpha_config"] = {"source": "precomputed"}
    assert draft.optimum(tmp_path) == optimum


def test_given_planes_prefer_their_stage_and_scale_their_intercept(tmp_path):
    draft = Draft(2)
    hydro = draft.hydro(productivity=None)
    draft.planes(hydro, (10.0, 0.1, 1.0, -0.1))
    draft.planes(hydro, (20.0, 0.2, 2.0, -0.2), stage=1)
    draft.tables[PLANES][1]["kappa"] = 0.5
    assert np.array(hydraulics(draft, tmp_path).planes[0]).tolist() == [
        [[10, 0.1, 1, -0.1]],
        [[10, 0.2, 2, -0.2]],
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.tables.pop("system/hydro_geometry"), "hydro_id 0: has no rows"),
        (lambda d: d.tables["system/hydro_geometry"][2].update(height_m=1), "height_m is 1.0, below"),
        (lambda d: d.items("hydros")[0].pop("tailrace"), "has no tailrace"),
        (lambda d: d.items("hydros")[0]["tailrace"].update(coefficients=[0, -1e308, 1e308]), "not finite"),
        (lambda d: model(d).update(fpha_config=None), "has no plane with gamma_q above 0 for stage 0"),
        (lambda d: model(d)["fpha_config"].update(turbine_discretization_points=1), "at least 2"),
        (
            lambda d: model(d)["fpha_config"].update(
                fitting_window={"volume_min_hm3": 9, "volume_max_hm3": 3}
            ),
            "ends before",
        ),
        (lambda d: curve(d, 1, None, (0, 5, 99.0), (6, 9, 99.0)), "does not start where"),
        (
            lambda d: [curve(d, family, None, (0, 5, 99.0)) for family in (1, 2)],
            "no downstream_reference_level_m",
        ),
    ],
)
def test_what_a_fit_lacks_is_named(tmp_path, change, words):
    draft = fitted()
    change(draft)
    assert words in draft.faults(tmp_path)[0]
