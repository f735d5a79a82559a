"""`survey`: search many stars, and hold the false discovery rate over all of them."""

from threesd_bayes.studies.survey.study import Survey, survey

__all__ = ["Survey", "survey"]
