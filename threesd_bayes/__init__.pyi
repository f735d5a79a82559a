# The public names. Type checkers read this file, and `__init__.py` imports from it on first use.

from . import noise as noise
from . import nuisance as nuisance
from .data import RVData as RVData
from .data import example_data as example_data
from .data import read_rv as read_rv
from .model.build import null_model as null_model
from .model.star import star_model as star_model
from .planets.known import Planet as Planet
from .planets.known import read_planets as read_planets
from .planets.user_priors import BayesFactor as BayesFactor
from .plots import plot_comparison as plot_comparison
from .plots import plot_data as plot_data
from .plots import plot_peak_periods as plot_peak_periods
from .plots import plot_periodogram as plot_periodogram
from .plots import plot_phase as plot_phase
from .plots import plot_pvalues as plot_pvalues
from .plots import plot_report as plot_report
from .plots import plot_window as plot_window
from .plots.calibration import plot_calibration as plot_calibration
from .plots.evidence import plot_evidence as plot_evidence
from .plots.inclusion import plot_inclusion as plot_inclusion
from .plots.limits import plot_detection_limits as plot_detection_limits
from .results.explain import explain as explain
from .results.export import export_summary as export_summary
from .results.sensitivity import sensitivity as sensitivity
from .results.storage import save as save
from .results.summary import summary as summary
from .statistics.detection import detect as detect
from .studies.calibration import calibrate as calibrate
from .studies.comparison import compare as compare
from .studies.limits import detection_limits as detection_limits
from .studies.loading import load as load
from .studies.orbits import orbits as orbits
from .studies.search import search as search
from .studies.significance import significance as significance
from .studies.survey import survey as survey

__version__: str
