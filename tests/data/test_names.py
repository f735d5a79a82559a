import pytest

from threesd_bayes.data import names

HEADINGS = {
    "calcium": ["rhk", "log(R'hk)", "logRHK", "s_mw", "S-index", "Sindex.proxy3", "svalue", "ca"],
    "h-alpha": ["Halpha", "h_alpha", "ha", "H\u03b1", "I_Ha06"],
    "sodium": ["NaD1", "na", "Na I"],
    "width": [
        "FWHM (km/s)",
        "FWHM_DRS",
        "ccf_fwhm",
        "dLW",
        "d2v",
        "fwhm_2",
        "Full_Width_Half_Maximum",
    ],
    "asymmetry": ["BIS", "bis_span", "Bisector (km/s)", "Vspan"],
    "contrast": ["contrast", "CONTRAST_DRS", "ccf.ctr"],
    "chromatic": ["CRX", "vrad_chromatic_slope"],
    None: ["airmass", "BERV", "sn_CaII", "SNR", "DRIFT", "RV_drs", "e_BIS", "sig_s", "SA", "col3"],
}


@pytest.mark.parametrize("kind", HEADINGS)
def test_activity_indicators_are_told_from_other_columns(kind):
    found = {name: names.activity_kind(name) for name in HEADINGS[kind]}
    assert found == dict.fromkeys(HEADINGS[kind], kind)
