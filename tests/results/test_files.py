"""Result files and the Python interface: self-contained, atomic, and clear about bad files."""

import pickle
import re
import resource
import signal
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import netCDF4
import numpy as np
import pytest
from support import CONFIGS, config_of, ipm, same_results

import ipm_cli
from ipm_cli.base.errors import InputError
from ipm_cli.results import file_format
from ipm_cli.solver import run as solver


@pytest.fixture(scope="module")
def result():
    return ipm_cli.solve(ipm_cli.load_config(CONFIGS / "burgers_ic1.toml"))


@pytest.fixture
def saved(result, tmp_path):
    result.save(tmp_path / "a.nc")
    return tmp_path / "a.nc"


def test_the_public_interface_is_four_functions_and_the_closure():
    assert sorted(ipm_cli.__all__) == ["Closure", "load_config", "load_result", "solve", "solve_at"]


def test_evaluate_takes_a_point_in_any_natural_form(result):
    one = result.evaluate(0.5)
    assert one.shape == result.x.shape == (160,)
    for form in ([0.5], {"ξ": 0.5}, np.array([0.5])):
        assert np.array_equal(result.evaluate(form), one)
    np.testing.assert_allclose(result.evaluate([-1, 0.5])[:, 1], one, rtol=1e-12)
    shock = result.x[np.argmax(one < 7.5)]
    assert shock == pytest.approx(1 + 0.2 * 0.5 + 7.5 * 0.15, abs=0.03)
    for bad in (2.0, np.nan, {"eta": 0}, [[0, 0]]):
        with pytest.raises(ValueError, match="xi"):
            result.evaluate(bad)


@pytest.mark.parametrize("mapped", [False, True])
def test_a_loaded_result_outlives_its_file(result, saved, tmp_path, monkeypatch, mapped):
    if mapped:
        monkeypatch.setattr(file_format, "_READ_WHOLE", 0)
    loaded = ipm_cli.load_result(saved)
    loaded.save(saved)
    loaded.save(tmp_path / "b.nc")
    assert same_results(saved, tmp_path / "b.nc")
    saved.unlink()
    assert np.array_equal(loaded.evaluate(0.3), result.evaluate(0.3))


def test_solve_may_be_called_from_several_threads(result):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(ipm_cli.solve, [config_of()] * 8))
    assert all(np.array_equal(other.std, result.std) for other in results)


def test_solve_raises_on_lost_realizability_and_keeps_the_last_good_state():
    with pytest.raises(RuntimeError, match="realizability_lost") as caught:
        ipm_cli.solve(config_of("table1", {"entropy.delta_u": 1e-5}))
    assert 0 < pickle.loads(pickle.dumps(caught.value)).result.time < 0.15


def flip_a_stored_bit(path):
    content, mean = bytearray(path.read_bytes()), ipm_cli.load_result(path).mean
    shuffled = mean.view("u1").reshape(-1, 8).T.tobytes()
    # The field is one of the file's compressed streams.
    for start in (found.start() for found in re.finditer(b"\x78\x01", content)):
        with suppress(zlib.error):
            if zlib.decompressobj().decompress(content[start:]).startswith(shuffled):
                content[start + 100] ^= 1
    path.write_bytes(content)


def from_the_future(path):
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.format_version = 3


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-500]), "truncated or damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20]), "truncated or damaged"),
        (flip_a_stored_bit, "truncated or damaged"),
        (lambda path: path.write_text("x,u\n"), "not an ipm result"),
        (lambda path: path.write_text(""), "not an ipm result"),
        (lambda path: netCDF4.Dataset(path, "w").close(), "not an ipm result"),
        (from_the_future, "format version 3.*Upgrade"),
        (lambda path: path.unlink(), "cannot be read"),
    ],
)
def test_a_bad_file_gets_a_clear_message(saved, spoil, message):
    spoil(saved)
    with pytest.raises(InputError, match=f"a.nc: .*{message}"):
        ipm_cli.load_result(saved)


@pytest.mark.slow
@pytest.mark.parametrize("room", [5_000, 45_000])  # too little for a snapshot, or for the result
def test_a_full_disk_spares_the_earlier_result(saved, tmp_path, room):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    before = saved.read_bytes()
    arguments = ("run", CONFIGS / "burgers_ic1.toml", "-o", saved)
    done = ipm(*arguments, cwd=tmp_path, status=1, preexec_fn=limit_file_size)
    assert "a.nc: could not be written" in done.stderr
    assert saved.read_bytes() == before
    assert list(tmp_path.iterdir()) == [saved]


def test_a_table_is_not_overwritten_by_a_result_or_an_export(saved, tmp_path):
    for name in ("data.csv", "data.txt"):
        (tmp_path / name).write_text("x,u\n0,1\n")
        with pytest.raises(InputError, match="exists and is not a result"):
            solver.run(config_of(), tmp_path / name, solver.Controls())
    assert (
        "not an earlier export"
        in ipm("export", saved, "-o", "data.csv", cwd=tmp_path, status=2).stderr
    )
    assert (tmp_path / "data.csv").read_text() == "x,u\n0,1\n"


@pytest.mark.parametrize("name", [".", "a.nc/b.nc", "x" * 300])
def test_an_unwritable_path_is_found_before_solving(saved, tmp_path, monkeypatch, name):
    monkeypatch.delattr(solver, "build_problem")
    with pytest.raises(InputError, match=r"output = .*-o"):
        solver.run(config_of(), tmp_path / name, solver.Controls())


def test_saving_overwrites_only_a_result(result, saved, tmp_path):
    (tmp_path / "diary.txt").write_text("mine")
    with pytest.raises(InputError, match="exists and is not a result"):
        result.save(tmp_path / "diary.txt")
    assert (tmp_path / "diary.txt").read_text() == "mine"

    netCDF4.Dataset(tmp_path / "survey.nc", "w").close()
    theirs = (tmp_path / "survey.nc").read_bytes()
    with pytest.warns(UserWarning, match=r"survey\.previous\.nc"):
        result.save(tmp_path / "survey.nc")
    assert (tmp_path / "survey.previous.nc").read_bytes() == theirs

    (tmp_path / "empty").touch()
    for path in (saved, tmp_path / "empty", tmp_path / "empty"):
        result.save(path)
    assert len(list(tmp_path.iterdir())) == 5
