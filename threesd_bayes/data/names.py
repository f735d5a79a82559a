"""The usual names of columns, and the units that are written beside them."""

import re

BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
VELOCITY_UNIT = re.compile(
    r"(?:(?<![a-z/])|(?<=rv)|(?<=/)(?=km))(k|c|m|kilo|centi)?(?:m|met(?:er|re)s?)"
    r"(?: ?(?:/|_?per_?|p) ?s(?:ec(?:ond)?)?"
    r"|(?:[ .*·_~]|\\[,; ]){0,3}s(?:ec)?\}? ?\$?(?:\^|\*\*|<sup>)?[({]?-1[)}^]?\$?"
    r"|(?<=km)s)"
    r"(?![a-z0-9/^])",
    re.IGNORECASE,
)
_UNIT_SUFFIX = re.compile(r"[_ ](k|c)?m_?s(?:_?1)?$", re.IGNORECASE)
_PREFIXES = {"": "m/s", "k": "km/s", "c": "cm/s", "m": "mm/s"}
TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "d": "d day days",
        "h": "h hr hrs hour hours",
        "min": "min mins minute minutes",
        "s": "s sec secs second seconds",
        "yr": "yr yrs year years",
    }.items()
    for spelling in spellings.split()
}

# Best first: of several time columns, the one corrected to the barycentre is wanted.
_TIME_RANKS = [
    re.compile(
        rf"(?:obj)?(?:time|t|date|obs)?(?:{stems})(?:time|date|obs|mid|tdb|utc|tt|ut|days?|d)*\d*"
    )
    for stems in (
        "bjd|jdb|rjd|rbjd|btjd|tbjd|bkjd|bmjd|mbjd|barycentricjuliandate",
        "hjd|rhjd|hmjd|mhjd",
        "jd|mjd|(?:modified)?julian(?:date|day)",
        "times?|t",
        "date|epoch|days?|datetime|timestamp|utc|ut|years?",
    )
]
_VELOCITIES = re.compile(r"rvs?|rvc|avc|rvel|vrad|vr|hrv|mnvel|vel|radvel|(radial)?velocit(y|ies)")
_VELOCITY_WORD = re.compile(r"\b(d?rv\w*|vrad\w*|mnvel|vel|velocity)\b")
_OTHER_VELOCITY = re.compile(
    r"drift|flag|guess|model|fit|resid|\boc\b|berv|earth|bis|fwhm|span|offset|phase|^f |sys"
)
_INSTRUMENTS = re.compile(
    r"(inst|ins|instr|instrument|tel|telescope|spectrograph|set|dataset|observatory|facility)"
    r"(name|id)?"
)
SPECTROGRAPH = re.compile(
    r"(?<![a-z])(apf|carmenes|chiron|coralie|elodie|espresso|expres|feros|hamilton|harpn|harps"
    r"|hires|hpf|keck|kpf|lick|maroon|neid|nirps|pfs|sophie|spirou|ucles|uves)(?![a-z])",
    re.IGNORECASE,
)
_ERROR_WORD = "errors?|errs?|sigma|sig|uncertaint(?:y|ies)|uncert|unc|stddev|stdev|stderr|std|sd|se"
_ERROR_FORMS = [
    re.compile(rf"(?:{_ERROR_WORD})(?:of|in|on)?(.+)"),
    re.compile(rf"(?:{_ERROR_WORD})(.+)"),
    re.compile(rf"(.+?)(?:{_ERROR_WORD})"),
    re.compile(r"[esdu](.+)"),
    re.compile(r"(.+)e"),
]
_ACTIVITY = {
    "calcium": r"(log(10)?)?r(prime|p)?hk|s(mwo?|hk|val(ue)?|ind(ex)?)?|i?ca(ii|2)?(hk?|k)?",
    "h-alpha": r"i?h(a(lpha)?|\u03b1|val(ue)?|ind(ex)?)?(06|16)?",
    "sodium": r"i?nai?(d[12]?|d1d2)?",
    "helium": r"i?hei(d3)?",
    "infrared triplet": r"(ca(ii)?)?irt[123abc]?",
    "width": r"fwhm|dlw|d2v|dw",
    "asymmetry": r"bis(ector)?(span|slope|inverseslope)?|bvs|bs|v?span|wspan|vasy|bigauss|d3v",
    "contrast": r"cons?trast|cont",
    "chromatic": r"crx|chromatic|vradchromaticslope",
    "temperature": r"dtemp\d*",
}
_QUALIFIER = re.compile(r"ccf|drs|serval|terra|index|idx|delta|corr(ected)?|proxy\d*")


def velocity_unit(text: str) -> str:
    """The velocity unit written in a name such as "RV (km s^-1)" or "rv_kms", or ""."""
    match = VELOCITY_UNIT.search(text) or _UNIT_SUFFIX.search(BRACKETS.sub(r" \1\2", text))
    return _PREFIXES[(match[1] or "").lower()[:1]] if match else ""


def time_unit(name: str) -> str:
    """The time unit that ends a name such as "time [s]" or "t_hours", or ""."""
    last = re.findall(r"[a-z]+", re.split(r"[ _](?:since|from|after)", name.lower())[0])[-1:]
    return TIME_UNITS.get(last[0], "") if last else ""


def is_time_part(name: str) -> bool:
    """Whether the column holds one field of a calendar date."""
    return key(name) in ("month", "mon", "mm", "dd")


def words(name: str) -> list[str]:
    """The words of a name in lower case, without its unit and the number of a repeat."""

    def unless_unit(match: re.Match[str]) -> str:
        inside = match[0][1:-1].strip().lower()
        return " " if not inside or inside in TIME_UNITS or velocity_unit(match[0]) else match[0]

    text = _UNIT_SUFFIX.sub("", VELOCITY_UNIT.sub(" ", BRACKETS.sub(unless_unit, name)).strip())
    text = text.lower().replace("\u03c3", " sigma ").replace("±", " error ")
    return re.findall(r"[^\W_]+", re.sub(r"_\d$", "", text))


def key(name: str) -> str:
    return "".join(words(name))


def time_rank(name: str) -> int | None:
    """0 for the best kind of time column, more for worse kinds, None for other columns."""
    parts = words(BRACKETS.sub(" ", name))
    stems = {"".join(parts), "".join(parts[:-1]) if time_unit(name) else ""}
    for rank, pattern in enumerate(_TIME_RANKS):
        if any(pattern.fullmatch(stem) for stem in stems):
            return rank
    return None


def is_velocity(name: str) -> bool:
    return _VELOCITIES.fullmatch(key(name)) is not None


def mentions_velocity(name: str) -> bool:
    """Whether the name could be the star's velocity or its error, as "RV_drs" could."""
    text = " ".join(words(name))
    return bool(_VELOCITY_WORD.search(text)) and not _OTHER_VELOCITY.search(text)


def is_instrument(name: str) -> bool:
    return _INSTRUMENTS.fullmatch(key(name)) is not None


def error_subjects(name: str) -> set[str]:
    """The keys of the columns whose error this name could be: "e_RV" gives "rv"."""
    return {match[1] for form in _ERROR_FORMS if (match := form.fullmatch(key(name)))}


def is_bare_error(name: str) -> bool:
    """Whether the name says "error" without saying of what."""
    return re.fullmatch(rf"(1|standard|formal)?({_ERROR_WORD})|e|dy|yerr|dv", key(name)) is not None


def is_velocity_error(name: str) -> bool:
    return any(_VELOCITIES.fullmatch(subject) for subject in error_subjects(name))


def mentions_error(name: str) -> bool:
    parts = words(name)
    return (len(parts) > 1 and parts[0] == "e") or any(
        re.fullmatch(rf"{_ERROR_WORD}|.+err(or)?|err.+", part) for part in parts
    )


def activity_kind(name: str) -> str | None:
    """What an activity indicator measures, by its conventional heading; None for other columns.

    Headings of one kind, such as "s_mw" and "log(R'hk)", carry nearly the same information. The
    kinds are "calcium", "h-alpha", "sodium", "helium", "infrared triplet", "width", "asymmetry",
    "contrast", "chromatic" and "temperature".
    """
    stem = "".join(word for word in words(name) if not _QUALIFIER.fullmatch(word))
    stems = {stem, stem.removesuffix("index"), stem.removeprefix("ccf")}
    found = (k for k, usual in _ACTIVITY.items() if any(re.fullmatch(usual, s) for s in stems))
    return next(found, None)


def is_known(name: str) -> bool:
    """Whether this is a usual name for a time, a velocity, an error or an instrument."""
    tests = (is_velocity, mentions_velocity, is_velocity_error, is_bare_error, is_instrument)
    return time_rank(name) is not None or any(test(name) for test in tests)
