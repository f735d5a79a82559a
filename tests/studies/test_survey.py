import os
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from astropy import units as u
from astropy.table import QTable

import threesd_bayes as sd
from benchmarks.survey_rate import counted_star, false_discovery_rates
from threesd_bayes.core.cores import cores
from threesd_bayes.montecarlo.workers import Processes
from threesd_bayes.studies.survey.stars import listed_stars
from threesd_bayes.studies.survey.study import q_values

QUICK = {
    "model": sd.null_model,
    "test": "max",
    "modes": "prior",
    "frequency": np.linspace(0.01, 0.45, 200),
    "progressbar": False,
    "random_seed": 3,
}
KNOWN = {"rotation_period", "stellar_mass"}


def star(seed, amplitude=0.0):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 90, 40))
    rv = amplitude * np.sin(2 * np.pi * time / 7.3) + rng.normal(0, 1.3, 40)
    return sd.RVData(time + 2457000, rv, np.ones(40))


STARS = {"host": star(1, 9.0), "quiet": star(2)}


class Here(Executor):
    """Runs each task at once, from its pickle. Ctrl-C comes while one of them is awaited."""

    def __init__(self, interrupt_at=None):
        self.count, self.interrupt_at = 0, interrupt_at

    def submit(self, function, *arguments):
        self.count, future = self.count + 1, Future()
        if self.count == self.interrupt_at:
            future.set_exception(KeyboardInterrupt())
        else:
            future.set_result(function(*arguments))
        return future


def written(path, data, scale=1.0):
    table = {"bjd": data.time, "rv": data.rv / scale, "rv_err": data.rv_err / scale}
    pd.DataFrame(table).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def found():
    return sd.survey(STARS, executor=Here(), **QUICK)


def test_the_rows_are_those_of_each_stars_search(found):
    options = {name: x for name, x in QUICK.items() if name not in ("model", "random_seed")}
    data = STARS["host"]
    alone = sd.search(data, sd.null_model(data), random_seed=found.seeds["host"], **options)
    own = found.signals.query("star == 'host'").set_index("step")
    pd.testing.assert_frame_equal(own[alone.signals.columns], alone.signals, check_exact=True)
    assert found.signals["accepted"].tolist() == [True, False, False]
    assert found.signals["q_value"][0] == pytest.approx(3 * found.signals["p_value"][0])
    assert "accepts 1 new signal" in repr(found) and "7.3" in found._repr_html_()


def test_the_answer_depends_on_neither_workers_nor_order(found):
    def model(data):  # which `pickle` refuses
        assert cores() == 1
        return sd.null_model(data)

    backwards = dict(reversed(STARS.items()))
    with ThreadPoolExecutor(2) as threads:
        for executor in (None, threads):
            again = sd.survey(backwards, executor=executor, **QUICK | {"model": model})
            table = again.signals.sort_values(["star", "step"], ignore_index=True)
            pd.testing.assert_frame_equal(table, found.signals, check_exact=True)


def test_dask_gives_the_same_answer(found):
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        again = sd.survey(STARS, executor=client, **QUICK)
    pd.testing.assert_frame_equal(again.signals, found.signals, check_exact=True)


def test_a_process_that_dies_takes_only_its_own_task():
    with Processes(1) as pool:
        dying, waiting = pool.submit(os._exit, 1), pool.submit(abs, -2)
        assert waiting.result() == 2
        assert isinstance(dying.exception(), BrokenExecutor)


def test_a_worker_that_grows_as_compiling_makes_it_is_kept():
    pytest.importorskip("psutil", reason="loky watches the memory only if it has psutil")

    def grow():
        os.ballast = b"x" * 400_000_000
        time.sleep(1.1)  # loky looks once a second

    with Processes(1) as pool:
        first = pool.submit(os.getpid).result()
        pool.submit(grow).result()
        assert pool.submit(os.getpid).result() == first


def test_a_model_that_cannot_be_sent_is_run_here(found):
    lock = threading.Lock()

    def model(data):
        with lock:
            return sd.null_model(data)

    with pytest.warns(UserWarning, match="cannot be sent"):
        again = sd.survey({"quiet": STARS["quiet"]}, executor=Here(), **QUICK | {"model": model})
    assert again.signals["p_value"][0] == found.signals["p_value"][2]


def test_a_table_gives_each_star_its_options_and_failures_stop_nothing(found, tmp_path):
    written(tmp_path / "a.csv", STARS["host"], 1000.0)
    with written(tmp_path / "b.csv", STARS["quiet"]).open("a") as file:
        file.write("2457091.0,,1.0\n")
    (tmp_path / "stars.csv").write_text(
        "star,path,unit,rotation_period,mass\n"
        "host,a.csv,km/s,7.3,0.8\n"
        "lost,nowhere.csv,,,\n"
        "quiet,b.csv,,,\n"
        "spun,b.csv,,-4,\n"
        "heavy,b.csv,,,2e30\n"
    )
    with pytest.warns(UserWarning, match="Of 5 stars, these could not be searched") as said:
        again = sd.survey(tmp_path / "stars.csv", executor=Here(), rv_unit="m/s", **QUICK)
    assert len(said) == 1
    assert "nowhere.csv" in again.failures["lost"]
    assert "rotation_period" in again.failures["spun"] and "solar" in again.failures["heavy"]
    assert "rotation" in again.warnings["host"][-1] and "line 42" in again.warnings["quiet"][0]
    np.testing.assert_allclose(again.signals["q_value"], found.signals["q_value"])
    planet = again.signals.iloc[0]
    # The Earth moves the Sun by 0.08946 m/s.
    earths = planet.amplitude / 0.08946 * (planet.period / 365.25) ** (1 / 3) * 0.8 ** (2 / 3)
    assert planet.minimum_mass == pytest.approx(earths, rel=1e-3)
    assert np.isnan(again.signals["minimum_mass"][2])


def test_a_checkpoint_keeps_finished_stars_and_notices_a_change(found, tmp_path):
    options = QUICK | {"checkpoint": tmp_path / "survey.sqlite"}
    with pytest.warns(UserWarning, match="1 of 2 stars"):
        cut = sd.survey(STARS, executor=Here(interrupt_at=2), **options)
    assert cut.partial and set(cut.signals["star"]) == {"host"}
    again = sd.survey(STARS, executor=(executor := Here()), **options | {"random_seed": None})
    assert executor.count == 1 and not again.partial
    pd.testing.assert_frame_equal(again.signals, found.signals, check_exact=True)

    trend = {"data": STARS["quiet"], "nuisance": sd.nuisance.Polynomial(1)}
    for changed in (star(5), trend):
        with pytest.warns(UserWarning, match="for quiet, so they were searched again"):
            other = sd.survey({"quiet": changed}, executor=Here(), **options)
        assert other.signals["period"][0] != found.signals["period"][2]
    sd.survey(STARS, executor=(executor := Here()), **options)
    assert executor.count == 0
    with pytest.raises(ValueError, match="differs in threshold"):
        sd.survey(STARS, threshold=0.05, **options)


def test_a_checkpoint_knows_priors_tables_and_functions_by_their_content(tmp_path):
    training = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 40)))

    def transit(time):
        return sd.BayesFactor(period=3.0, transit_time=pm.Normal.dist(time, 0.01), eccentricity=0)

    def highest(count):
        return lambda power: np.sort(power)[..., -count:].sum(-1)

    for number, (name, old, same, new) in enumerate(
        [
            ("test", transit(2457082.9), transit(2457082.9), transit(2457082.91)),
            ("test", highest(1), highest(1), highest(2)),
            ("training", training, training.copy(), 2 * training),
        ]
    ):
        # Every star fails at once, which leaves only the options in the checkpoint.
        options = QUICK | {"checkpoint": tmp_path / f"{number}.db", "model": lambda data: 1 / 0}
        for value in (old, same):
            with pytest.warns(UserWarning, match="could not be searched"):
                sd.survey(STARS, executor=Here(), **options | {name: value})
        with pytest.raises(ValueError, match=f"differs in {name}"):
            sd.survey(STARS, executor=Here(), **options | {name: new})


def test_a_survey_in_which_every_star_fails_has_an_empty_table():
    with pytest.warns(UserWarning, match="could not be searched"):
        none = sd.survey(STARS, lambda data: 1 / 0, executor=Here(), progressbar=False)
    assert none.signals.query("accepted and q_value < 0.1").empty
    assert "host, quiet failed: ZeroDivisionError" in repr(none)


def test_one_file_may_hold_every_star(tmp_path):
    rows = [
        pd.DataFrame({"star": name, "file": "x.fits", "bjd": x.time, "rv": x.rv, "rv_err": 1.0})
        for name, x in STARS.items()
    ]
    pd.concat([*rows, rows[0][:1].assign(star="once")]).to_csv(tmp_path / "all.csv", index=False)
    listed = listed_stars(tmp_path / "all.csv", {"rv_unit": "km/s"}, KNOWN)
    assert list(listed) == ["host", "quiet", "once"]
    np.testing.assert_allclose(listed["quiet"].read().rv, 1000 * STARS["quiet"].rv)
    with pytest.raises(ValueError, match=r"all\.csv"):
        listed["once"].read()


def test_tables_of_pandas_and_astropy_are_read_alike(tmp_path):
    path = str(written(tmp_path / "a.csv", STARS["host"]))
    frame = pd.DataFrame({"path": path, "rotation_period": [23.5, np.nan]}, index=["007", "b"])
    table = QTable({"Name": ["007", "b"], "file": [path] * 2})
    table["rotation_period"] = [23.5, np.nan] * u.day
    for given, unit in ((frame, 1), (table, u.day)):
        listed = listed_stars(given, {}, KNOWN)
        assert listed["007"].options == {"rotation_period": 23.5 * unit}
        assert listed["b"].options == {} and len(listed["b"].read()) == 40
    with pytest.warns(UserWarning, match="not used: prot"):
        listed_stars(frame.assign(prot=3), {}, KNOWN)


@pytest.mark.parametrize(
    ("stars", "options", "message"),
    [
        (STARS["host"], {}, "call `search`"),
        ([], {}, "no stars"),
        (["a/x.txt", "b/x.txt"], {}, "Two stars are named 'x'"),
        (pd.DataFrame({"star": ["a"]}), {}, "column 'path'"),
        ({"a": {"path": "a.txt", "rotation": 3}}, {}, "unknown options"),
        (STARS, {"rv_unit": "km/s"}, "how to read a file"),
        (STARS, {"treshold": 0.1}, "Unknown options"),
        (STARS, {"threshold": 5}, "between 0 and 1"),
        (STARS, {"model": "star"}, "must be a function"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(stars, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sd.survey(stars, **options)


def test_a_later_step_is_no_surer_than_those_that_led_to_it():
    p, stars = np.array([0.008, 0.001, 0.6, 0.002, 0.3]), np.array([*"aaabb"])
    assert q_values(p, stars) == pytest.approx([0.04 / 3, 0.04 / 3, 0.6, 0.01, 0.375])


@pytest.mark.parametrize("hosts", [0.0, 0.3])
def test_the_false_discovery_rate_holds_for_counts_that_stop_early(hosts):
    # Five signals among ten stars need a threshold below 0.2 * 5 / 15.
    rng, level, surveys = np.random.default_rng(0), 0.2, 300
    stars = [counted_star(rng, hosts, threshold=0.05) for _ in range(10 * surveys)]
    rates = false_discovery_rates(stars, 10, [level])
    by_q, by_p = rates["q_value", level], rates["p_value", level]
    assert by_q.rate <= level + 3 * by_q.error
    if hosts:
        assert by_q.found > 0.5 * by_p.found
    else:
        assert by_p.rate > level + 3 * by_p.error, "the p-values alone must fail"
