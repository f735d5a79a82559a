"""`orbits`: the posterior of a search's planets, with their masses."""

from threesd_bayes.studies.orbits.call import orbits

__all__ = ["orbits"]
