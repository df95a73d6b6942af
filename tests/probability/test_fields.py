"""[field.NAME], against the variance of a field and of its integral."""

import numpy as np
import pytest
from flows import EVERY_METHOD, channel, scalar
from input_cases import NO_CHECKS, SAMPLED, at_rest, field, flat
from planes import on_a_mesh
from problems import advection, normal, uniform
from scipy import integrate, optimize, special
from support import assert_resuming_changes_no_bit, invoke, ran

from ipm_cli import load_config
from ipm_cli.base.errors import InputError
from ipm_cli.solver.run import Controls, run

CORRELATIONS = {"exponential": lambda r: np.exp(-r), "gaussian": lambda r: np.exp(-(r**2))}


def of_the_integral(kernel, length=0.2, dimensions=1):
    """The variance of the integral over the unit interval or square, for a std of 1."""
    rho = CORRELATIONS[kernel]
    if dimensions == 1:
        return integrate.quad(lambda s: 2 * (1 - s) * rho(s / length), 0, 1)[0]
    weighted = lambda s, t: 4 * (1 - s) * (1 - t) * rho(np.hypot(s, t) / length)  # noqa: E731
    return integrate.dblquad(weighted, 0, 1, 0, 1)[0]


def assert_within_sampling_error(samples, variance):
    assert np.mean(samples**2) == pytest.approx(variance, rel=3.5 * np.sqrt(2 / samples.shape[-1]))


@pytest.mark.parametrize("length", [0.2, 30])
@pytest.mark.parametrize("kernel", CORRELATIONS)
def test_samples_on_a_line_have_the_covariance(kernel, length):
    config = at_rest("k(x)", 200, field=field(kernel, length))
    done = ran(config, SAMPLED | NO_CHECKS | {"scheme.samples": 4096})
    assert_within_sampling_error(done.nodes.mean(axis=0), 4 * of_the_integral(kernel, length))
    for lag in (0, 10, 40, 199):
        found = np.mean(done.nodes[lag:] * done.nodes[: 200 - lag]) / 4
        assert found == pytest.approx(CORRELATIONS[kernel](lag / 200 / length), abs=0.06)
    assert np.mean(done.nodes**4) / np.mean(done.nodes**2) ** 2 == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize("is_mesh", [False, True])
@pytest.mark.parametrize("kernel", CORRELATIONS)
def test_samples_in_the_plane_have_the_variance(tmp_path, kernel, is_mesh):
    config = flat("k(x, y)", 12, field=field(kernel))
    config["measure"]["square"] = {"value": "k(x, y)^2", "over": "domain"}
    config = on_a_mesh(config, tmp_path) if is_mesh else config
    done = ran(config, SAMPLED | NO_CHECKS | {"scheme.samples": 512})
    totals = done.result.measure("total").field("node_values")[0]
    assert_within_sampling_error(totals, 4 * of_the_integral(kernel, dimensions=2))
    assert done.summary["measures"]["square"]["mean"] == pytest.approx(4, rel=0.12)


def test_a_field_in_time_as_a_source_and_at_a_boundary():
    keys = SAMPLED | NO_CHECKS | {"scheme.samples": 256}
    source = at_rest(0, field=field(), equation=advection(0) | {"source": "k(t)"})
    totals = ran(source, keys).nodes[0]
    assert_within_sampling_error(totals, 4 * of_the_integral("exponential"))
    entering = scalar(advection(1), 0, 1, x_max=4, cells=40, boundary="outflow", left="k(t)")
    passed = ran(entering | {"field": field()}, keys).nodes.sum(axis=0) / 10
    assert passed == pytest.approx(totals, abs=0.01)


@pytest.mark.parametrize("kernel", CORRELATIONS)
def test_a_sample_is_the_same_on_every_grid(tmp_path, kernel):
    def samples(config, **keys):
        return ran(config, SAMPLED | NO_CHECKS | {"scheme.samples": 8} | keys).nodes

    line = [samples(at_rest("k(x)", cells, field=field(kernel))) for cells in (20, 400)]
    assert (line[0] - line[1].reshape(20, 20, 8).mean(axis=1)).std() < 0.02 * line[0].std()
    square = flat("k(x, y)", 16, field=field(kernel))
    coarse, fine = samples(square), samples(square, **{"domain.refine": 8})
    assert (
        coarse - fine.reshape(16, 8, 16, 8, 8).mean(axis=(1, 3)).reshape(-1, 8)
    ).std() < 0.05 * coarse.std()
    meshed = ran(on_a_mesh(square, tmp_path), SAMPLED | NO_CHECKS | {"scheme.samples": 8})
    assert meshed.result.measure("total").field("node_values")[0] == pytest.approx(
        fine.mean(axis=0), abs=0.01
    )


def test_two_fields_are_independent_and_each_is_one_group():
    fields = field(std=1) | {"m": {"std": 2, "length": 0.2, "modes": 40}, "n": field(std=1)["k"]}
    config = at_rest("k(x) + m(x) - n(x) + a", 16, field=fields, random={"a": normal(0, 0.8)})
    total = ran(config, SAMPLED | NO_CHECKS | {"scheme.samples": 512}).summary["measures"]["total"]
    parts = np.r_[0.64, np.array([1, 4, 1]) * of_the_integral("exponential")]
    assert total["variables"] == ["a", "k", "m", "n"]
    assert total["sobol_total"] == pytest.approx(parts / parts.sum(), abs=0.05)


def exponential_eigenvalues(count, length):
    """On [0, 1]: 2L/(1 + (Lω)²), for the roots of ω + 2 atan(Lω) = kπ (Ghanem and Spanos, 1991)."""
    roots = [
        optimize.brentq(lambda w, k: w + 2 * np.arctan(length * w) - k * np.pi, 0, 999, (k,))
        for k in range(1, count + 1)
    ]
    return 2 * length / (1 + (length * np.array(roots)) ** 2)


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_modes_work_with_every_method_and_keep_the_stated_share(method):
    keys = {"moments.degree": 2} if method in ("ipm", "galerkin") else {}
    config = at_rest("k(x)", 64, field=field(length=0.5, modes=2))
    done = ran(config, EVERY_METHOD[method] | NO_CHECKS | keys)
    share = exponential_eigenvalues(2, 0.5).sum()
    assert np.mean(done.std**2) == pytest.approx(4 * share, rel=0.02 if "carlo" in method else 5e-3)
    assert f"keeps {np.floor(1000 * share) / 10:g} % of its variance" in done.summary["warnings"][0]


def test_modes_in_the_plane_add_up_to_the_field():
    keys = SAMPLED | NO_CHECKS | {"scheme.samples": 1024}
    done = ran(flat("k(x, y)", 8, field=field("gaussian", 0.4, modes=30)), keys)
    variance = 4 * (0.4 * np.sqrt(np.pi) * special.erf(2.5) + 0.16 * np.expm1(-6.25)) ** 2
    assert done.summary["measures"]["total"]["std"] ** 2 == pytest.approx(variance, rel=0.03)
    assert "field.k keeps 99.9 %" in str(done.summary["notes"])
    assert not done.summary["warnings"]


def test_a_hundred_variables():
    names = [f"a{k}" for k in range(100)]
    config = at_rest(" + ".join(names), random=dict.fromkeys(names, uniform(0, 1)))
    done = ran(config, SAMPLED | {"output.sobol": False})
    assert done.mean == pytest.approx(50, abs=0.01)
    assert done.std == pytest.approx(np.sqrt(100 / 12), rel=0.07)


def test_threads_and_resuming_change_no_bit(tmp_path):
    config = channel({"manning": "0.03*exp(k(x)/9)"}, {"depth": "1 + (x < 5)"}, 1) | {
        "field": field(length=2)
    }
    config = load_config(config, SAMPLED | {"scheme.samples": 64})
    assert_resuming_changes_no_bit(
        config, run(config, tmp_path / "b.nc", Controls(threads=1)), (0,)
    )


def test_a_field_finer_than_the_cells_warns():
    done = ran(
        flat("k(x, y)", 8, field=field(length=0.01)), SAMPLED | NO_CHECKS | {"scheme.samples": 8}
    )
    assert "resolves only" in done.summary["warnings"][0]


@pytest.mark.parametrize(
    ("u", "keys", "words"),
    [
        ("k(x)", {"scheme.method": "ipm"}, "without modes a field can only be sampled"),
        (
            "k(x)",
            {"scheme.method": "collocation", "field.k.modes": 13},
            "limit of 12 for this method",
        ),
        ("k(x) + xi", {"field.k.modes": 100}, "101 variables"),
        ("k(2*x)", {}, "takes only plain coordinates"),
        ("k", {}, "Write k\\(x\\)"),
        ("k(x, y)", {}, "cannot depend on y"),
        ("k(t)", {}, "cannot depend on t"),
        ("k(x)", {"field.k.length": 0}, "field.k.length"),
        ("k(x)", {"field.k.kernel": "matern"}, "exponential"),
        ("k(x)", {"random.k": uniform()}, "Rename one"),
        ("k(x)", {"random.k_1": uniform(), "field.k.modes": 2}, "Rename one"),
    ],
)
def test_bad_input_is_refused(u, keys, words):
    with pytest.raises(InputError, match=words):
        ran(at_rest(u, field=field()), SAMPLED | keys)


@pytest.mark.parametrize("config", [at_rest("k(x)"), flat("k(x, y)", 8)], ids=["line", "plane"])
def test_its_inputs_and_its_result_can_be_drawn(tmp_path, monkeypatch, config):
    monkeypatch.chdir(tmp_path)
    keys = SAMPLED | {"scheme.samples": 16}
    (tmp_path / "a.toml").write_text(load_config(config | {"field": field()}, keys).to_toml())
    invoke("check", "a.toml", "--plot", "inputs.png", "--samples", 3)
    invoke("run", "a.toml")
    invoke("report", "outputs/a.nc")
    assert (tmp_path / "inputs.png").stat().st_size > 10_000
    assert "sampled whole" in invoke("plot", "outputs/a.nc", "--kind", "over-xi", status=2).output
