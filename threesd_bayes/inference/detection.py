"""The former home of `Detection`, by which programs may name it."""

from threesd_bayes.statistics.detection import Detection, detect

__all__ = ["Detection", "detect"]
