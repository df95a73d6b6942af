"""The schemes in the plane, against the line, exact solutions and invariants."""

import numpy as np
import pytest
from flows import SOD, channel, scalar, tube
from marks import slow_except
from plane_cases import CERTAIN, GAS, WATER, WEDGE, bowl, error, field, vortex, wedge, wedge_shock
from planes import box, on_a_mesh
from support import ran

from ipm_cli.base.errors import InputError

COLLOCATION = {"scheme.method": "collocation", "moments.points": 8}
UNCHECKED = COLLOCATION | {"output.check_points": 0}
METHODS = {
    "ipm": {"moments.degree": 3, "moments.points": 8},
    "galerkin": {"moments.degree": 3, "moments.points": 8, "entropy.kind": "quadratic"},
    "collocation": COLLOCATION,
    "monte_carlo": {"scheme.method": "monte_carlo", "scheme.samples": 8},
}
each_order = pytest.mark.parametrize("order", [1, 2])
each_grid = pytest.mark.parametrize("grid", ["rectangle", "mesh"])


def on(grid, config, folder, **options):
    return on_a_mesh(config, folder, **options) if grid == "mesh" else config


def nodes(run, quantity):
    return field(run, quantity, "node_values")


WAVES = {
    "gas": tube((1, 0.3, 1), SOD[1], 0.1, cells=24, left="wall"),
    "water": channel(
        {"bed": "(0.5 + 0.1*xi)*exp(-(x - 6)^2)", "manning": 0.03, "rain": "0.01*t"},
        {"surface": "where(x < 4 + xi/2, 0.8, 0.3)"},
        0.6,
        cells=24,
        left={"inflow": "0.3 + xi/9"},
        right={"depth": "0.3 + sin(9*t + xi)/20"},
    ),
    "scalar": scalar({"kind": "burgers"}, "sin(2*pi*x) + xi/3", 0.15, cells=24),
}


def as_a_plane_wave(line, axis):
    """The same on a strip of width 1, along x or along y."""

    def turned(table):
        renamed = {k + f"_{axis}" * (k == "velocity"): v for k, v in table.items()}
        swap = str.maketrans({"x": "y"} if axis == "y" else {})
        return {
            k: v.replace("xi", "ξ").replace("exp", "EXP").translate(swap)
            if k != "kind" and isinstance(v, str)
            else v
            for k, v in renamed.items()
        }

    domain = line["domain"]
    ends = {side: domain.get(side, domain["boundary"]) for side in ("left", "right")}
    sizes, cells = (domain["x_max"], 1), (domain["cells"], 3)
    if axis == "y":
        ends, sizes, cells = (
            {"bottom": ends["left"], "top": ends["right"]},
            sizes[::-1],
            cells[::-1],
        )
    if domain["boundary"] == "periodic":
        ends = {"boundary": "periodic"}
    config = box(turned(line["equation"]), {}, line["time"]["end"], cells, sizes, **ends)
    initial = turned(line["initial_condition"])
    if "x" in initial and axis == "y":
        each = (name for name in initial if name not in ("kind", "x"))
        initial = {n: "where(y < {}, {}, {})".format(initial["x"][0], *initial[n]) for n in each}
    return config | {"initial_condition": {"kind": "expression"} | initial}


@each_order
@pytest.mark.parametrize(
    ("name", "axis", "method"),
    [(n, a, m) for n in WAVES for a, m in (("x", "ipm"), ("y", "collocation"))],
)
def test_a_plane_wave_is_the_lines_result(name, axis, method, order):
    line = WAVES[name]
    settings = METHODS[method] | {
        "scheme.order": order,
        "scheme.limiter": "mc",
        "scheme.time_integrator": "heun",
        "output.times": np.linspace(0, line["time"]["end"], 41),  # so that the steps are the same
        "output.check_points": 0,
        "output.errors": False,
    }
    flat, along = ran(as_a_plane_wave(line, axis), settings), ran(line, settings)
    assert flat.outcome.steps == along.outcome.steps == 40
    for quantity in along.result.quantities:
        vector = quantity + f"_{axis}" * (quantity in ("velocity", "discharge"))
        for statistic in ("mean", "std"):
            found = flat.result.shaped(field(flat, vector, statistic))
            expected = np.tile(field(along, quantity, statistic), (3, 1))
            tolerance = 1e-7 if method == "ipm" else 1e-10
            np.testing.assert_allclose(found if axis == "x" else found.T, expected, atol=tolerance)


@pytest.mark.parametrize("triangles", slow_except([None, 1, 0.5], None))
def test_a_smooth_vortex_converges_at_second_order(triangles, tmp_path):
    errors = []
    for cells in (40, 80):
        config, density = vortex(cells)
        config = on_a_mesh(config, tmp_path, triangles=triangles) if triangles else config
        run = ran(config, CERTAIN | {"scheme.order": 2, "scheme.limiter": "mc"})
        errors.append(error(run, "density", density))
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.parametrize("name", ["vortex", "bowl"])
def test_the_four_stage_method_is_as_accurate_as_heuns_for_two_thirds_of_the_work(name):
    config, exact = vortex(40) if name == "vortex" else bowl(32)
    usual, heun = (
        ran(config, CERTAIN | {"scheme.order": 2, "scheme.time_integrator": integrator})
        for integrator in (None, "heun")
    )
    first = usual.result.quantities[0]
    assert error(usual, first, exact) == pytest.approx(error(heun, first, exact), rel=0.02)
    assert usual.summary["node_updates"] < 0.72 * heun.summary["node_updates"]


@pytest.mark.parametrize("limiter", ["mc", "van_leer", "superbee"])
def test_sharper_slopes_keep_heuns_shorter_step(limiter):
    keys = CERTAIN | {"scheme.order": 2, "scheme.limiter": limiter, "time.end": 0.01}
    assert ran(vortex(8)[0], keys).outcome.problem.settings.integrator_name == "heun"


@pytest.mark.slow
@each_order
def test_the_wedge_has_its_shock_angle_and_pressure_ratio(order, tmp_path):
    run = ran(wedge(tmp_path, 48, end=1.2), CERTAIN | {"scheme.order": order})
    assert wedge_shock(run) == pytest.approx(WEDGE, rel=0.02)


@pytest.mark.slow
@each_grid
def test_thackers_bowl_converges_at_every_node(grid, tmp_path):
    errors = []
    for cells in (24, 48):
        config, depth = bowl(cells, 0.5, "0.4 + 0.1*xi")
        run = ran(
            on(grid, config, tmp_path), UNCHECKED | {"scheme.order": 2, "scheme.limiter": "mc"}
        )
        errors.append(error(run, "depth", depth) / run.summary["domain_mean"])
        assert run.summary["mass_drift"] < 1e-14
    assert errors[1] < min(0.04, errors[0] / 2)


@pytest.mark.slow
@each_grid
def test_a_smooth_scalar_is_carried_round_at_second_order(grid, tmp_path):
    errors, bump = [], "(1 + xi/5)*exp(-30*((x - {})^2 + (y - {})^2))"
    equation = {"kind": "advection", "velocity": ["1 - y", "x - 1"]}
    for cells in (32, 64):
        config = box(
            equation,
            {"u": bump.format(1.4, 1)},
            np.pi / 2,
            (cells, cells),
            (2, 2),
            boundary="dirichlet",
        )
        run = ran(
            on(grid, config, tmp_path), UNCHECKED | {"scheme.order": 2, "scheme.limiter": "mc"}
        )
        errors.append(error(run, "u", bump.format(1, 1.4)))
    assert np.log2(errors[0] / errors[1]) > 1.6


@each_order
@each_grid
@pytest.mark.parametrize("method", ["ipm", "collocation", "monte_carlo"])
def test_a_scalar_keeps_its_bounds_and_its_mass(method, grid, order, tmp_path):
    equation = {"kind": "custom", "flux": ["u^2/(u^2 + (1 - u)^2)", "(1 + xi/2)*sin(4*u)/4"]}
    initial, left = {"u": "where(x + y < 0.7 + xi/5, 1, 0.1)"}, "0.5 + 0.4*sin(9*t + 4*y)"
    config = box(equation, initial, 0.2, boundary="outflow", left=left)
    settings = METHODS[method] | {"scheme.order": order, "scheme.limiter": "superbee"}
    summary = ran(on(grid, config, tmp_path), settings).summary
    assert summary["bounds"] == pytest.approx([0.1, 1], abs=1e-14)
    assert summary["bounds"][0] <= summary["u_min"] < summary["u_max"] <= summary["bounds"][1]
    assert summary["mass_drift"] < (1e-8 if method == "ipm" else 1e-14)


def test_the_barriers_of_a_scalar_stay_where_they_are_set():
    config = box(
        {"kind": "burgers"}, {"u": "where(x + y < 1 + xi/3, 1, 0)"}, 0.3, boundary="periodic"
    )
    summary = ran(config, {"entropy.delta_u": 0.05, "moments.degree": 2}).summary
    assert summary["bounds"] == [-0.05, 1.05]
    assert -0.05 <= summary["u_min"] < 0 < 1 < summary["u_max"] <= 1.05


@pytest.mark.slow
@each_order
@each_grid
@pytest.mark.parametrize("name", ["gas", "water"])
def test_every_method_agrees_on_a_smooth_flow_and_conserves(name, grid, order, tmp_path):
    bump = "1 + (0.2 + 0.05*xi)*exp(-20*((x - 0.4)^2 + (y - 0.6)^2))"
    config = {
        "gas": box(GAS, {"density": bump, "pressure": bump, "velocity_y": "x*xi/9"}, 0.3),
        "water": box(WATER | {"bed": "x*y*xi/9"}, {"surface": bump, "velocity_x": "y/3"}, 0.1),
    }[name]
    runs = {
        method: ran(on(grid, config, tmp_path), settings | {"scheme.order": order})
        for method, settings in METHODS.items()
    }
    for method, run in runs.items():
        masses = run.result.field("mean", slice(None)) @ run.result.model.grid.sizes
        assert masses[1] == pytest.approx(masses[0], abs=1e-8 if method == "ipm" else 1e-14)
        for quantity in run.result.quantities:
            expected = field(runs["collocation"], quantity, "std")
            slack = (0.15 if method == "monte_carlo" else 0.05) * expected.max()
            np.testing.assert_allclose(field(run, quantity, "std"), expected, atol=slack)


@pytest.mark.slow
@each_order
@each_grid
@pytest.mark.parametrize("method", METHODS)
def test_a_lake_with_islands_and_films_stays_at_rest(method, grid, order, tmp_path):
    bed = "min((1.2 + 0.3*xi)*sin(7*x)^2*cos(5*y)^2 + 0.1*x, where(y < 0.3, 1 - 1e-8, 9))"
    config = box(
        WATER | {"bed": bed}, {"surface": 1}, 2.0, (16, 14), right="outflow", top={"surface": 1}
    )
    run = ran(
        on(grid, config, tmp_path),
        METHODS[method] | {"scheme.order": order, "output.check_points": 0},
    )
    depths = run.result.field("node_values", slice(None))
    assert (depths[0] == 0).any()
    np.testing.assert_allclose(depths[1], depths[0], atol=1e-12)
    assert np.abs([run.summary["ranges"][f"discharge_{axis}"] for axis in "xy"]).max() < 1e-12


@each_order
@each_grid
@pytest.mark.parametrize("method", ["ipm", "collocation"])
@pytest.mark.parametrize("velocity", ["where(x + y < 1, -7 + xi, 7)", "3*sqrt(1.4*0.4) + xi/9"])
def test_gas_that_parts_or_leaves_a_wall_stays_positive(velocity, method, grid, order, tmp_path):
    initial = {"density": 1, "pressure": 0.4, "velocity_x": velocity, "velocity_y": velocity}
    config = box(GAS, initial, 0.08, right="outflow", top="outflow")
    summary = ran(on(grid, config, tmp_path), METHODS[method] | {"scheme.order": order}).summary
    assert summary["status"] == "ok"
    assert 0 < summary["ranges"]["density"][0] < 0.2
    assert summary["ranges"]["pressure"][0] > 0


@pytest.mark.slow
def test_gas_in_pascals_is_the_scaled_result_and_at_mach_5_stays_positive():
    def blast(density, pressure, drift=0):
        inside = "(x - 0.5)^2 + (y - 0.5)^2 < (0.25 + xi/20)^2"
        initial = {
            "density": f"{density}*where({inside}, 1, 0.125)",
            "pressure": f"{pressure}*where({inside}, 1, 0.1)",
            "velocity_y": drift,
        }
        end = 0.1 * np.sqrt(density / pressure)
        return ran(box(GAS, initial, end, boundary="periodic"), METHODS["ipm"])

    plain, scaled = blast(1, 1), blast(1.2, 1e5)
    for name in ("mean", "std"):
        np.testing.assert_allclose(
            field(scaled, "pressure", name) / 1e5, field(plain, "pressure", name), atol=1e-8
        )
    ranges = blast(1.2, 1e5, 1700).summary["ranges"]
    assert min(ranges["density"][0], ranges["pressure"][0]) > 0


def shock_along_the_grid(name):
    """A strong shock runs down a duct with a trace of noise ahead of it."""
    noise = "(1 + 1e-4*sin(977*y + 3)*sin(313*x))"
    if name == "gas":  # Mach 6
        behind = {"density": 7.37561, "pressure": 41.8333, "velocity_x": 4.86111}
        ahead, equation, end = {"density": f"1.4*{noise}", "pressure": 1, "velocity_x": 0}, GAS, 2.4
    else:  # a bore from depth 0.05 to 1
        behind, ahead = (
            {"depth": 1, "velocity_x": 9.642},
            {"depth": f"0.05*{noise}", "velocity_x": 0},
        )
        equation, end = WATER, 1.4
    initial = {key: f"where(x < 0.5, {behind[key]}, {ahead[key]})" for key in behind}
    return box(equation, initial, end, (320, 12), (16, 0.6), left=behind, right="outflow")


@each_order
@pytest.mark.parametrize("name", ["gas", "water"])
def test_a_strong_shock_along_the_grid_stays_plane(name, order):
    run = ran(shock_along_the_grid(name), CERTAIN | {"scheme.order": order})
    first = run.result.shaped(run.mean)
    assert first[0, 240] > 4 * first[0, -1]
    assert np.ptp(first, axis=0).max() < 1e-3 * first.max()


@each_grid
@pytest.mark.parametrize("ahead", [0, 1e-33])
def test_a_dam_break_onto_dry_ground_is_ritters(ahead, grid, tmp_path):
    ritter, errors = "min(1 + xi/5, max(2*sqrt(9.81*(1 + xi/5)) - 2*(x - 5), 0)^2/(9*9.81))", []
    for cells in (50, 200):
        initial = {"depth": f"where(x < 5, 1 + xi/5, {ahead})"}
        config = box(WATER, initial, 0.5, (cells, 3), (10, 30 / cells))
        run = ran(on(grid, config, tmp_path), UNCHECKED | {"scheme.order": 2})
        errors.append(error(run, "depth", ritter) / run.summary["domain_mean"])
    assert errors[1] < min(0.01, errors[0] / 3)


@each_order
@each_grid
def test_rain_on_dry_steep_ground_with_a_cliff_keeps_its_volume_and_its_step(grid, order, tmp_path):
    equation = WATER | {
        "bed": "0.3*x + 0.2*y + 3*(x > 6)",
        "manning": 0.03,
        "rain": "1e-3*(2 + xi)*(t < 10)",
    }
    run = ran(
        on(grid, box(equation, {"depth": 0}, 20, size=(10, 10)), tmp_path),
        METHODS["ipm"] | {"scheme.order": order, "output.quantities": ["depth", "speed"]},
    )
    assert run.summary["domain_mean"] == pytest.approx(0.02, rel=1e-12)
    assert run.summary["ranges"]["speed"][1] < np.sqrt(2 * 9.81 * 8)
    assert run.outcome.steps < 1500


@each_order
@each_grid
def test_an_inflow_onto_a_dry_valley_enters_whole_in_the_channel_and_moving(grid, order, tmp_path):
    equation = WATER | {"bed": "0.5*abs(y - 10)", "manning": 0.02}
    config = box(
        equation,
        {"depth": 0},
        2,
        (16, 15),
        (40, 20),
        left={"inflow": "(30 + 9*xi)*(1 + (t < 0.013))"},
    )
    run = ran(on(grid, config, tmp_path), COLLOCATION | {"scheme.order": order})
    cells, xi = run.result.model.grid, run.result.header.rule.points[:, 0]
    np.testing.assert_allclose(cells.sizes @ nodes(run, "depth"), (30 + 9 * xi) * 2.013, rtol=1e-10)
    assert cells.sizes @ field(run, "discharge_x") > 60 * 3
    assert run.mean[np.abs(cells.centres[:, 1] - 10) > 7].max() == 0


def test_an_inflow_of_y_enters_where_it_says():
    config = box(WATER, {"depth": 0}, 0.01, (8, 8), left={"inflow": "0.02*(y < 0.25)"})
    run = ran(config, CERTAIN)
    depth = run.result.shaped(run.mean)
    assert run.summary["domain_mean"] == pytest.approx(0.02 / 4 * 0.01)
    assert depth[0, 0] > 0 == depth[4:].max()


@pytest.mark.parametrize(
    ("inflow", "volume", "tolerance"),
    [
        ("(y < 0.25)*exp(-((t - 0.004)/1e-5)^2)", 0.25e-5 * np.pi**0.5, 1e-7),
        ("(y < 0.25)*sin(3000*t)^2", 0.25 * (0.005 - np.sin(60) / 12000), 1e-7),
        ("(abs(y - 0.333) < 1e-4)*t", 1e-8, 1e-7),
        ("y < 30*t", 0.0015, 1e-7),
        ("sqrt(y*(1 - y))*(1 + xi)*t", np.pi / 8 * 5e-5, 1e-6),
        (
            "(y < 0.25)*sin(3000*t + y)^2",
            0.25 * 0.005 - (np.cos(60) - np.cos(60.5) - 1 + np.cos(0.5)) / 24000,
            1e-7,
        ),
    ],
)
def test_an_inflow_of_y_and_t_brings_its_integral_within_one_step(inflow, volume, tolerance):
    run = ran(box(WATER, {"depth": 0}, 0.01, (8, 8), left={"inflow": inflow}), UNCHECKED)
    assert run.summary["domain_mean"] == pytest.approx(volume, rel=tolerance)


def test_an_inflow_without_a_value_on_part_of_an_edge_is_refused_with_the_place():
    config = box(WATER, {"depth": 1}, 0.01, (8, 8), left={"inflow": "sqrt(0.98 - y)"})
    with pytest.raises(InputError, match=r"the value is NaN at y = (0\.9[89]|1)"):
        ran(config, UNCHECKED)


@each_grid
def test_a_river_down_a_slope_keeps_its_normal_depth_up_to_the_outlet(grid, tmp_path):
    normal = (0.03 * 2 / np.sqrt(0.002)) ** 0.6
    equation, initial = (
        WATER | {"bed": "-0.002*x", "manning": 0.03},
        {"depth": normal, "discharge_x": 2},
    )
    config = box(equation, initial, 600, (50, 8), (250, 40), left={"inflow": 80}, right="outflow")
    for order in (1, 2):
        run = ran(on(grid, config, tmp_path), CERTAIN | {"scheme.order": order})
        np.testing.assert_allclose(
            run.mean, normal, rtol=0.05 if grid == "mesh" and order == 1 else 0.005
        )


def test_cells_that_are_dry_at_every_xi_have_blank_sobol_indices():
    config = box(WATER | {"bed": "x"}, {"surface": "0.3 + a/9 + b/20"}, 0.05)
    uniform = {"distribution": "uniform", "lower": -1, "upper": 1}
    run = ran(config | {"random": {"a": uniform, "b": uniform}}, COLLOCATION)
    indices = run.result.shaped(run.result.field("sobol_total"))
    assert np.isnan(indices[:, 7:]).all()
    share = 1 / 81 / (1 / 81 + 1 / 400)
    np.testing.assert_allclose(indices[:, 0], [[share, 1 - share]] * 10)
    assert not run.summary["warnings"]


@each_grid
def test_cell_averages_follow_curved_jumps_and_small_spots(grid, tmp_path):
    for radius, tolerance in (("0.3 + xi/10", 2e-4), ("0.01 + xi/999", 5e-3)):
        disc = f"(x - 0.43)^2 + (y - 0.52)^2 < ({radius})^2"
        run = ran(
            on(grid, box({"kind": "advection", "velocity": [0, 0]}, {"u": disc}, 1), tmp_path),
            COLLOCATION,
        )
        xi, (a, b) = run.result.header.rule.points[:, 0], radius.split(" + xi/")
        areas = run.result.model.grid.sizes @ nodes(run, "u")
        np.testing.assert_allclose(areas, np.pi * (float(a) + xi / float(b)) ** 2, rtol=tolerance)


def test_a_source_in_the_plane_has_its_closed_form():
    equation = {
        "kind": "advection",
        "velocity": [0, 0],
        "source": "(x + 2*y)*t + y*cos(t*x*0 + xi) - u*0",
    }
    run = ran(box(equation, {"u": 1}, 0.5), COLLOCATION)
    assert error(run, "u", "1 + (x + 2*y)/8 + y*cos(xi)/2") < 1e-12
    assert run.summary["bounds"] is None
