"""`search`: test the highest peak, add it to the null model while it is significant, and go on."""

from threesd_bayes.studies.search.call import search
from threesd_bayes.studies.search.result import Search

__all__ = ["Search", "search"]
