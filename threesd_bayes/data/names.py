"""The usual names of columns, and the units that are written beside them."""

import re
from collections.abc import Sequence
from functools import lru_cache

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
_SPELLINGS = "d day, h hr hour, min minute, s sec second, yr year"
TIME_UNITS = {word: same.split()[0] for same in _SPELLINGS.split(",") for word in same.split()}
TIME_UNITS |= {f"{word}s": unit for word, unit in TIME_UNITS.items() if len(word) > 1}

# Best first: of several time columns, the one corrected to the barycentre is wanted.
_TIME_RANKS = [
    re.compile(
        rf"(?:obj)?(?:time|t|date|obs)?(?:{stems})(?:time|date|obs|mid|tdb|utc|tt|ut|days?|d)*\d*"
    )
    for stems in (
        "bjd|jdb|rjd|rbjd|btjd|tbjd|bkjd|bmjd|mbjd|barycentricjuliandate|ccfb?jd(?:mod|sum)?",
        "hjd|rhjd|hmjd|mhjd",
        "jd|mjd|(?:modified)?julian(?:date|day)",
        "times?|t",
        "date|epoch|days?|datetime|timestamp|utc|ut|years?",
    )
]
_VELOCITIES = re.compile(
    r"rvs?|[ra]vc|(r|mn|rad)?vel|vr(ad)?|hrv|vhel(io)?|(radial)?velocit(y|ies)"
)
_VELOCITY_WORD = re.compile(r"\b((d|ccf)?rv\w*|vrad\w*|vbary|mnvel|vel|velocity)\b")
_OTHER_VELOCITY = re.compile(
    r"drift|flag|guess|model|fit|resid|\boc\b|berv|earth|bis|fwhm|span|offset|phase|sys"
    r"|^[fnlqr] |slope"
)
_PIPELINE_ERRORS = r"dvrms(mod|sum)?|ccfervc?|vrelerr|evrel"  # HARPS and NEID, KPF, APOGEE
_INSTRUMENTS = re.compile(
    r"(ins|instr?|instrument|tel|telescope|spectro(graph)?|set|dataset|observatory|facility)"
    r"(name|id)?"
)
SPECTROGRAPH = re.compile(
    r"(?<![a-z])(apf|carmenes|chiron|coralie|elodie|espresso|expres|feros|hamilton|harpn|harps"
    r"|hires|hpf|keck|kpf|lick|maroon|neid|nirps|pfs|sophie|spirou|ucles|uves)(?![a-z])",
    re.IGNORECASE,
)
_ERROR_WORD = "errors?|errs?|sigma|sig|uncertaint(?:y|ies)|uncert|unc|stddev|stdev|stderr|std|sd|se"
_BEFORE = rf"(?:{_ERROR_WORD})(?:of|in|on)?", rf"(?:{_ERROR_WORD})", "[esdu]"
_ERROR_FORMS = [*(f"{start}(.+)" for start in _BEFORE), rf"(.+?)(?:{_ERROR_WORD})", "(.+)e"]
_ACTIVITY = {
    "calcium": r"(log(10)?)?r(prime|p)?hk|s(mwo?|hk|val(ue)?|ind(ex)?)?|i?ca(ii|2)?(hk?|k)?",
    "h-alpha": r"i?h(a(lpha)?|\u03b1|val(ue)?|ind(ex)?)?(06|16)?",
    "sodium": r"i?nai?(d[12]?|d1d2)?",
    "helium": r"i?hei(d3)?",
    "infrared triplet": r"(ca(ii)?)?irt[123abc]?",
    "width": r"fwhm|fullwidth(at)?halfmax(imum)?|dlw|d2v|dw",
    "asymmetry": r"bis(ector)?(s?pan|slope|inverseslope)?|bvs|bs|v?span|wspan|vasy|bigauss|d3v",
    "contrast": r"cons?trast|cont|ctr",
    "chromatic": r"crx|chromatic|vradchromaticslope",
    "temperature": r"dtemp\d*",
}
_QUALIFIER = re.compile(
    r"ccf|drs|serval|terra|spectro|analysis|emission|index|idx|delta|corr(ected)?|proxy\d*"
)


def velocity_unit(text: str) -> str:
    """The velocity unit written in a name such as "RV (km s^-1)" or "rv_kms", or ""."""
    match = VELOCITY_UNIT.search(text) or _UNIT_SUFFIX.search(BRACKETS.sub(r" \1\2", text))
    return _PREFIXES[(match[1] or "").lower()[:1]] if match else ""


def time_unit(name: str) -> str:
    """The time unit that ends a name such as "time [s]" or "t_hours", or ""."""
    last = re.findall(r"[a-z]+", re.split(r"[ _](?:since|from|after)", name.lower())[0])[-1:]
    return TIME_UNITS.get(last[0], "") if last else ""


def words(name: str) -> list[str]:
    """The words of a name in lower case, without its unit and the number of a repeat."""

    def unless_unit(match: re.Match[str]) -> str:
        inside = match[0][1:-1].strip().lower()
        return " " if not inside or inside in TIME_UNITS or velocity_unit(match[0]) else match[0]

    text = _UNIT_SUFFIX.sub("", VELOCITY_UNIT.sub(" ", BRACKETS.sub(unless_unit, name)).strip())
    text = text.lower().replace("\u03c3", " sigma ").replace("±", " error ")
    return re.findall(r"[^\W_]+", re.sub(r"_\d$", "", text))


@lru_cache(4096)
def key(name: str) -> str:
    return "".join(words(name))


def time_rank(name: str) -> int | None:
    """0 for the best kind of time column, more for worse kinds, None for other columns."""
    parts = words(BRACKETS.sub(" ", name))
    stems = {"".join(parts), "".join(parts[:-1]) if time_unit(name) else ""}
    plain = [(2 * rank, kind, stem) for rank, kind in enumerate(_TIME_RANKS) for stem in stems]
    # A Julian date with a qualifier, such as "MJD_DRS", comes after "time" and before "date".
    qualified = [(7, kind, word) for kind in _TIME_RANKS[:3] for word in words(name)]
    tried = plain if mentions_error(name) or len(parts) > 3 else plain + qualified
    return min((rank for rank, kind, text in tried if kind.fullmatch(text)), default=None)


def is_time(name: str) -> bool:
    return time_rank(name) is not None


def is_velocity(name: str) -> bool:
    return _VELOCITIES.fullmatch(key(name)) is not None


def mentions_velocity(name: str) -> bool:
    """Whether the name could be the star's velocity or its error, as "RV_drs" could."""
    text = " ".join(words(name))
    qualified = _VELOCITY_WORD.search(text) and not _OTHER_VELOCITY.search(text)
    return is_velocity(name) or bool(qualified)


def has_series(headings: Sequence[str]) -> bool:
    return any(map(is_time, headings)) and any(map(mentions_velocity, headings))


def may_be_instrument(name: str) -> bool:
    """Whether the name stands for the instrument in some tables, and for other things in others."""
    return key(name) in ("obs", "obsv", "site", "spec", "spectr", "spg")


def is_circumstance(name: str) -> bool:
    """Whether the name says how or when a spectrum was taken, and so is no star or instrument."""
    usual = r"exp|night|season|snr?\d*$|signaltonoise|airmass|seeing|counts|flag|qual|prog|observer"
    return is_time(name) or re.search(usual, key(name)) is not None


def is_provenance(name: str) -> bool:
    """Whether the name says where a row comes from, or how it was reduced."""
    usual = r"ref|bib|mask|mode|order|fib|note|obs|run|set|type|pipe|source$"
    return re.search(usual, key(name)) is not None


def is_instrument(name: str) -> bool:
    return _INSTRUMENTS.fullmatch(key(name)) is not None


def error_subjects(name: str) -> set[str]:
    """The keys of the columns whose error this name could be: "e_RV" gives "rv"."""
    found = {match[1] for form in _ERROR_FORMS if (match := re.fullmatch(form, key(name)))}
    parts = words(name)  # the mark may also stand inside, as in "CCF_E_FWHM"
    inner = [i for i in range(1, len(parts) - 1) if re.fullmatch(f"e|{_ERROR_WORD}", parts[i])]
    return found | {"".join(parts[:i] + parts[i + 1 :]) for i in inner}


def is_bare_error(name: str) -> bool:
    """Whether the name says "error" without saying of what."""
    return re.fullmatch(rf"(1|standard|formal)?({_ERROR_WORD})|e|dy|yerr|dv", key(name)) is not None


def is_velocity_error(name: str) -> bool:
    loosely = mentions_velocity(name) and mentions_error(name)
    of_pipeline = re.fullmatch(_PIPELINE_ERRORS, key(name))
    return loosely or bool(of_pipeline) or any(map(_VELOCITIES.fullmatch, error_subjects(name)))


def mentions_error(name: str) -> bool:
    parts = words(name)
    return "e" in parts[:-1] or any(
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
    tests = (is_time, mentions_velocity, is_velocity_error, is_bare_error, is_instrument)
    return any(test(name) for test in tests)
