"""A paragraph for the methods section of a paper."""

import json
from collections import Counter, defaultdict

import numpy as np

from threesd_bayes.compat import InferenceData
from threesd_bayes.data.arrays import DEFAULT_INSTRUMENT
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.results import orbits, reading
from threesd_bayes.results.search import SearchResult, joint_fit, tested
from threesd_bayes.words import methods as words
from threesd_bayes.words.orbits import software


def _priors(attrs: dict) -> dict[str, str]:
    if "priors" in attrs:
        return json.loads(attrs["priors"])
    lines = (line.strip().partition(" ~ ") for line in attrs["model"].splitlines())
    return {name: text for name, _, text in lines if text}  # as formats 1 and 2 have them


def _velocities(groups: dict, attrs: dict) -> str:
    labels, time = (groups["constant_data"][name].values for name in ("instrument", "time"))
    counts = Counter("" if set(labels) == {DEFAULT_INSTRUMENT} else str(x) for x in labels)
    return words.velocities(counts, float(np.ptp(time)), bool(attrs.get("assumed_unit")))


def _shared(groups: dict) -> list[str]:
    stored = (group for name, group in groups.items() if name.startswith("shared_activity"))
    return [words.shared(group["indicator"].values.tolist()) for group in stored]


def of_orbits(idata: InferenceData) -> str:
    """The data, the priors, the sampler and the versions of a result of `orbits`."""
    groups, attrs = reading.own_groups(idata), reading.attributes(idata)
    if "null_priors" in attrs:
        null = json.loads(attrs["null_priors"])
    else:  # format 3 has only the model's text, with its likelihood
        null = _priors({"model": attrs["model"]})
        null = {name: text for name, text in null.items() if name in groups["null_posterior"]}
    planets, *sampling = orbits.methods(idata)
    wild = int(groups["observed_data"]["outlier"].sum())
    sentences = [
        _velocities(groups, attrs),
        words.outliers(wild) if wild else "",
        planets,
        words.null(null, "fit" in groups and "kernel" in groups["fit"]["process"].attrs),
        *_shared(groups),
        words.fixed(json.loads(attrs.get("fixed", "{}"))),
        *sampling,
        software(json.loads(attrs["versions"])),
        words.seed(attrs["random_seed"]),
    ]
    return " ".join(filter(None, sentences))


def _statistic(step: InferenceData) -> str:
    settings = json.loads(reading.attributes(step)["settings"])
    periods = reading.searched_periods(reading.own_groups(step))
    kipping = settings.get("planet_priors", {}).get("eccentricity")
    return words.statistic(settings, periods, kipping == BayesFactor().priors()["eccentricity"])


def _of_the_rows(found: SearchResult) -> list[str]:
    """The test of each known planet, and that of the first blind step, which the others repeat."""
    rows, steps = found.signals.to_dict("index"), tested(found)
    known = [row for row in steps if rows[row]["known"]]
    blind = [_statistic(step) for row, step in steps.items() if row not in known][:1]
    sentences = [
        words.known_planet(rows[row]["name"], _statistic(steps[row]), rows[row]["off_ephemeris"])
        for row in known
    ]
    return [*sentences, *([words.BLIND] if known and blind else []), *blind]


def paragraph(result: InferenceData | SearchResult) -> str:
    """The data, the priors, the test, the sizes, the versions and the citations."""
    found = result if isinstance(result, SearchResult) else None
    steps = [result] if found is None else list(tested(found).values())
    if not steps:
        raise ValueError("Every signal of this search was given, so no test can be described.")
    p_values = [reading.p_values(step) for step in steps]
    each = [json.loads(reading.attributes(step)["settings"]) for step in steps]
    attrs = reading.attributes(result)
    groups, settings = reading.own_groups(steps[0]), each[0]

    sizes = defaultdict(list)
    for step in steps:
        for mode, count in reading.p_value_group(step)["replicates"].to_series().items():
            sizes[str(mode)].append(int(count))
    everyone = [p for own in p_values for p in own.values()]
    sentences = [
        _velocities(groups, attrs),
        words.procedure(json.loads(attrs["versions"])),
        words.null(_priors(attrs), "kernel" in groups["fit"]["process"].attrs),
        *_shared(groups),
        words.fixed(json.loads(attrs.get("fixed", "{}"))),
        *([_statistic(steps[0])] if found is None else _of_the_rows(found)),
        words.replicates(sizes, settings),
        words.tails([p.method for p in everyone], any(p.is_bound for p in everyone)),
    ]
    fit = groups["fit"]
    if found is not None:
        given = found.signals.loc[found.signals["given"], "period"].tolist()
        sentences.append(words.search([own["threshold"] for own in each], len(sizes), given))
        fit = fit if (joint := joint_fit(found)) is None else joint
    if "planet_priors" in settings and (wild := int(fit["outlier"].sum())):
        sentences.append(words.outliers(wild))
    if (seed := json.loads(attrs["settings"])["random_seed"]) is not None:
        sentences.append(words.seed(seed))
    return " ".join(filter(None, sentences + [words.PARTIAL] * attrs["partial"]))
