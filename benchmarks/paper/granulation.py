"""Section 4: granulation alone, with five training series, on three samplings of two days."""

import numpy as np

import threesd_bayes as sd
from benchmarks.paper.common import (
    MINUTE,
    granulation_series,
    model_file,
    null_statistics,
    oracle,
    rate,
    true_noise,
)


def run():
    rng, series = np.random.default_rng(4), granulation_series()
    segments = series.reshape(25, 2880)[rng.permutation(25)]
    samplings = {
        "regular": np.arange(0, 2880, 10),
        "gap": np.r_[0:144, 2736:2880],
        "random": np.sort(rng.choice(2880, 288, replace=False)),
    }
    # Fourier frequencies above 56 microhertz: to the regular sampling's Nyquist frequency, or N.
    narrow, wide = np.arange(10, 144) / 2, np.arange(10, 289) / 2
    cases = [
        ("regular", narrow, "lomb-scargle", 1, 28.3),
        *(
            (name, grid, "lomb-scargle", 1, t)
            for name, t in (("gap", 33.6), ("random", 33.5))
            for grid in (narrow, wide)
        ),
        ("gap", np.linspace(5, 719, 288), "lomb-scargle", 1, 33.6),  # to the step's own Nyquist
        ("random", wide, "gls", 10, None),
    ]
    print("| sampling | frequencies | test | paper's t at 1% | our t at 1% | oracle's p there |")
    for name, frequency, periodogram, rank, published in cases:
        minutes = samplings[name]
        data, training = sd.RVData(minutes * MINUTE, segments[5, minutes]), segments[:5, minutes]
        fine = (np.arange(2880) * MINUTE, segments[:5])
        model = model_file("granulation")["model"](data, training if name == "regular" else fine)
        test = "max" if rank == 1 else f"largest:{rank}"
        options = {"frequency": frequency, "periodogram": periodogram, "test": test}
        statistics = null_statistics(data, model, training=training, replicates=500, **options)[1]
        level = np.quantile(statistics, 0.99)
        noise = true_noise(series, minutes, (20_000, 6), rng)
        truth = oracle(data.time, frequency, noise, rank, periodogram == "gls")
        row = (
            name,
            len(frequency),
            f"{periodogram}, {test}",
            published,
            f"{level:.1f}",
            rate(truth, level),
        )
        print("|", " | ".join(map(str, row)), "|", flush=True)
        if name == "regular":
            closed = 5 * ((1 - 0.99 ** (1 / len(frequency))) ** -0.2 - 1)
            print(f"Closed form: t = {closed:.2f} at 1%, where we give {rate(statistics, closed)}.")
