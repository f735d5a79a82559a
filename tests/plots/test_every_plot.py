import io
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import threesd_bayes as sd
from tests.plots.made_up import TIME, drawn, gumbel, legend, result
from threesd_bayes import plots
from threesd_bayes.compat import groups_of, inference_data

COLUMN = 88 / 25.4  # inches
WITH_AXES = [getattr(plots, name) for name in plots.__all__ if name != "plot_report"]


@pytest.fixture(scope="module")
def analysed():
    data = sd.RVData(TIME, np.random.default_rng(6).normal(size=len(TIME)))
    model, options = sd.null_model(data), {"periodogram": "lomb-scargle", "standardize": None}
    idata = sd.significance(
        data,
        model,
        modes="prior",
        draws=8,
        replicates=25,
        random_seed=1,
        progressbar=False,
        **options,
    )
    return idata, sd.detect(data, model, **options)


@pytest.mark.parametrize("plot", WITH_AXES)
def test_a_real_result_is_drawn_on_the_given_axes(plot, analysed):
    figure, ax = plt.subplots()
    before = dict(plt.rcParams)
    assert plot(analysed[0], ax=ax) is ax
    assert drawn(ax) and ax.get_xlabel() and ax.get_ylabel()
    assert plt.get_fignums() == [figure.number]
    assert dict(plt.rcParams) == before


def test_a_detection_gives_the_same_periodogram_without_levels(analysed):
    tested, detected = (sd.plot_periodogram(one) for one in analysed)
    assert set(drawn(detected)) == {"power", "peak"}
    for name, artist in drawn(detected).items():
        assert artist.get_xydata() == pytest.approx(drawn(tested)[name].get_xydata())
    assert drawn(detected)["peak"].get_xydata()[0] == pytest.approx(
        [analysed[1].period, analysed[1].statistic]
    )
    assert tested.get_ylabel() == "Power (m²/s²)"


@pytest.mark.parametrize("plot", WITH_AXES)
def test_bad_input_is_named(plot):
    with pytest.raises(TypeError, match="Expected an InferenceData"):
        plot("star.nc")
    with pytest.raises(ValueError, match="not a result of `significance`"):
        plot(inference_data({"posterior": groups_of(result())["prior"]}, {}))
    assert not plt.get_fignums()
    with pytest.raises(TypeError, match="ax must be"):
        plot(result(), ax=plt.figure())


def crowded(**given):
    statistics = {mode: gumbel(20, 500, n) + n for n, mode in enumerate(["prior", "posterior"])}
    attrs = {"rotation_periods": "[23.0]", "assumed_unit": 1, "partial": 1}
    return result(statistics, attrs=attrs, instrument=np.resize(["HARPS", "HIRES"], 120), **given)


@pytest.mark.parametrize("plot", WITH_AXES)
def test_figures_fit_one_column_of_a_journal(plot):
    own = np.ravel(plot(crowded()))[0].figure
    texts = [text for text in own.findobj(Text) if text.get_text()]
    assert min(text.get_fontsize() for text in texts) * COLUMN / own.get_figwidth() > 6

    figure, ax = plt.subplots(figsize=(COLUMN, 3), layout="constrained")
    plot(crowded(), ax=ax)
    figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y1 <= figure.bbox.y1
    assert min(ax.get_position().size) > 0.5


@pytest.mark.parametrize("major", [0, 1])
def test_a_result_of_the_first_format_is_drawn(major):
    idata = sd.load(Path(__file__).parents[1] / "results" / "stored" / f"format1-arviz{major}.nc")
    quote = sd.summary(idata).loc["prior", "quote"].replace("+-", "\N{PLUS-MINUS SIGN}")
    assert f"prior: {quote}" in legend(sd.plot_report(idata).axes[4])


def test_an_assumed_unit_and_a_partial_run_are_said():
    raw = crowded(settings={"standardize": None})
    raw["periodogram"]["power"].attrs["units"] = "m2/s2"
    assert sd.plot_periodogram(raw).get_ylabel() == "Power (m²/s², assumed)"
    for idata, doubtful in ((crowded(), True), (result(), False)):
        for ax in (sd.plot_data(idata)[0], sd.plot_phase(idata)):
            assert ("m/s, assumed" in ax.get_ylabel()) == doubtful
        for ax in (sd.plot_periodogram(idata), sd.plot_pvalues(idata)):
            assert ("partial run" in legend(ax)) == doubtful


def test_names_are_not_mathtext():
    names = np.resize([r"$\nothing{$", "_hidden"], len(TIME))
    idata = result(instrument=names, parameters={"$a^$": np.arange(20.0)})
    top, drivers = sd.plot_data(idata)[0], sd.plot_comparison(idata)[1]
    for ax, shown in ((top, r"$\nothing{$"), (drivers, "$a^$")):
        with plt.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(svg := io.StringIO(), format="svg")
        assert f">{shown}" in svg.getvalue()
    assert "_hidden" in legend(top)[1]


def test_report_holds_the_table_and_long_warnings_clear_of_the_plots():
    warnings = [f"Trouble {n} with $x^$. " + "More words. " * 30 for n in range(8)]
    statistics = {"prior": gumbel(20, 100), "posterior": gumbel(20, 100) + 50}
    figure = sd.plot_report(result(statistics, observed=40.0, warnings=warnings))
    figure.get_layout_engine().execute(figure)
    head, *others = figure.axes
    text = drawn(head)["summary"]
    rows = {line.split()[0]: line.split() for line in text.get_text().splitlines() if line}
    assert rows["prior"][1:4] == ["p", "<", "0.0015"]
    assert rows["posterior"][1:4] == ["p", "=", "1"]
    assert all(f"WARNING: Trouble {n} with $x^$." in text.get_text() for n in range(8))
    assert text.get_window_extent().x1 < figure.bbox.x1
    boxes = [text.get_window_extent(), *(ax.get_tightbbox() for ax in others)]
    assert len(boxes) == 8
    assert not any(a.overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])


def test_plotting_does_not_import_pymc():
    code = (
        "import sys, threesd_bayes as sd; from tests.plots.made_up import result; "
        "sd.plot_periodogram(result()); sys.exit('pymc' in sys.modules)"
    )
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code], check=True, cwd=root)
