"""Join the readings of several files on one time axis."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy import units as u

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Labels, Mask, Named
from threesd_bayes.data.meaning.stars import spelling
from threesd_bayes.data.meaning.times import CENTURY
from threesd_bayes.data.table import Reading, excerpt
from threesd_bayes.words.notice import OptionError

_OFFSET_STEP = 1000  # days; the offsets in use differ by this much or more


def join(readings: Sequence[Reading], paths: Sequence[Path]) -> Reading:
    """Concatenate readings. A file without an instrument column is one instrument."""
    warnings: list[str] = []
    times, epoch, how = _common_times(readings, paths, warnings)
    errors = [reading.rv_err for reading in readings if reading.rv_err is not None]
    lacking = ", ".join(str(p) for p, r in zip(paths, readings, strict=True) if r.rv_err is None)
    if errors and lacking:
        raise OptionError(
            f"Some files have errors, but not {lacking}. Name the column with rv_err=, or pass "
            "rv_err=False to use none at all.",
            "rv_err",
        )
    _require_one_star(readings)
    labels = np.concatenate(list(map(_instruments, readings, _file_labels(paths))))
    time, rv = np.concatenate(times), np.concatenate([reading.rv for reading in readings])
    keep = _first_listings(times, readings)
    if not keep.all():
        how += f"; left out {np.sum(~keep)} point(s) that an earlier file has too"
    readings = _in_common_units(readings)
    warnings += _indicators_of_other_size(readings)
    sizes = [len(reading.rv) for reading in readings]
    indicators = _merge([reading.indicators for reading in readings], sizes, keep)
    indicator_errors = _merge([reading.indicator_errors for reading in readings], sizes, keep)
    series = time[keep], rv[keep], np.concatenate(errors)[keep] if errors else None, labels[keep]
    account = [entry for reading in readings for entry in reading.account]
    account += [("joined", f"{len(readings)} files; {how}"), *(("warning", w) for w in warnings)]
    warnings = [warning for reading in readings for warning in reading.warnings] + warnings
    assumed = any(reading.assumed_unit for reading in readings)
    return Reading(*series, indicators, indicator_errors, epoch, tuple(account), warnings, assumed)


def _require_one_star(readings: Sequence[Reading]) -> None:
    stars = {spelling(reading.star): reading.star for reading in readings if reading.star}
    longest = max(stars, key=len, default="")  # "HD 10700" is 10700 with its catalogue
    if not all(
        re.fullmatch(rf"[a-z]*{name}" if name.isdigit() else re.escape(name), longest)
        for name in stars
    ):
        raise OptionError(
            f"The files name different stars ({', '.join(map(excerpt, stars.values()))}). Read "
            "each by itself, or pass target=False if they are one star.",
            "target",
        )


def _first_listings(times: Sequence[FloatArray], readings: Sequence[Reading]) -> Mask:
    """False for the points whose time and velocity are in an earlier file."""
    seen: set[tuple[float, float]] = set()
    keep = []
    for time, reading in zip(times, readings, strict=True):
        points = list(zip(time.round(6).tolist(), reading.rv.round(6).tolist(), strict=True))
        keep += [point not in seen for point in points]
        seen.update(points)
    return np.array(keep)


def _in_common_units(readings: Sequence[Reading]) -> list[Reading]:
    """Each indicator in the unit of the first file that states one, where others state theirs."""
    first: dict[str, u.UnitBase] = {}
    converted = []
    for reading in readings:
        scales = {}
        for name, text in reading.indicator_units.items():
            unit = u.Unit(names.velocity_unit(f"_{text}") or text, parse_strict="silent")
            if text and unit.is_equivalent(first.setdefault(name, unit)):
                scales[name] = unit.to(first[name]) if unit != first[name] else 1.0
        values, errors = (
            {name: x * scales.get(name, 1.0) for name, x in part.items()}
            for part in (reading.indicators, reading.indicator_errors)
        )
        converted.append(replace(reading, indicators=values, indicator_errors=errors))
    return converted


def _instruments(reading: Reading, file: str) -> Labels:
    if reading.instrument is None:
        return np.full(len(reading.rv), file)
    return np.char.add(f"{file} " if reading.local_labels else "", reading.instrument)


def _common_times(
    readings: Sequence[Reading], paths: Sequence[Path], warnings: list[str]
) -> tuple[list[FloatArray], float | None, str]:
    epochs = {reading.epoch for reading in readings}
    times, epoch = [reading.time for reading in readings], readings[0].epoch
    how = "times are as in the files"
    if len(epochs) > 1 and None not in epochs:
        times = [reading.time + (reading.epoch or 0) for reading in readings]
        epoch, how = 0.0, "times were converted to full Julian dates"
    spread = np.ptp([np.median(time) for time in times])
    gap = np.diff(np.sort(np.concatenate(times))).max()
    apart = gap > _OFFSET_STEP and max(map(np.min, times)) > min(map(np.max, times))
    if spread > CENTURY or (None in epochs and (len(epochs) > 1 or apart)):
        starts = "; ".join(
            f"{path} starts at {reading.time.min():.10g}"
            + (", offset unknown" if reading.epoch is None else "")
            for path, reading in zip(paths, readings, strict=True)
        )
        raise OptionError(
            f"The files do not share a known time offset ({starts}). Pass time_offset= with the "
            "days to add to each file to get full Julian dates, such as [0, 2450000].",
            "time_offset",
        )
    if None in epochs:
        warnings.append(
            "No file states its time offset, so they are taken to share one. "
            "Pass time_offset= with one value per file if they do not, or 0 if they do."
        )
    return times, epoch, how


def _indicators_of_other_size(readings: Sequence[Reading]) -> list[str]:
    """Units that no file states may still differ from one file to the next."""
    sizes: dict[str, list[float]] = {}
    for reading in readings:
        for name, values in reading.indicators.items():
            if (present := np.abs(values[np.abs(values) > 0])).size:
                sizes.setdefault(name, []).append(float(np.median(present)))
    return [
        f"The indicator {name!r} is {max(found) / min(found):.0f} times larger in one file than "
        "in another. Give it one unit before you use it."
        for name, found in sizes.items()
        if max(found) > 200 * min(found)
    ]


def _file_labels(paths: Sequence[Path]) -> list[str]:
    """The shortest form of the paths that tells them apart."""
    forms = [(path.stem, path.name, f"{path.parent.name}/{path.stem}", str(path)) for path in paths]
    return next(list(labels) for labels in zip(*forms, strict=True) if len({*labels}) == len(paths))


def _merge(parts: Sequence[Named], sizes: Sequence[int], keep: Mask) -> Named:
    """Indicators by name, missing for the files that lack them."""
    blanks = [(part, np.full(size, np.nan)) for part, size in zip(parts, sizes, strict=True)]
    every = dict.fromkeys(name for part in parts for name in part)
    return {
        name: np.concatenate([part.get(name, nan) for part, nan in blanks])[keep] for name in every
    }
