"""Which warnings a reader still needs, who has the account of a result."""

from collections.abc import Mapping
from typing import Any

from threesd_bayes.words.orbits import NoLimitOffEphemeris, SeveralAliases
from threesd_bayes.words.signals import Doubtful, InStep, OffEphemeris
from threesd_bayes.words.stars import IndicatorMended, IndicatorsChosen

BESIDE_A_PLANET = frozenset(
    kind.name for kind in (Doubtful, OffEphemeris, SeveralAliases, NoLimitOffEphemeris)
)
"""The kinds that the account of a search or of orbits gives beside their planet."""
_FEW = 0.1
"""With a smaller share of its values interpolated, an indicator's slope hardly changes."""


def matters(record: Mapping[str, Any]) -> bool:
    """Whether a stored notice could change what a reader does."""
    if (kind := record.get("kind")) == InStep.name:
        return matters(record["notice"])
    if kind == IndicatorMended.name:
        return bool(record["filled"] > _FEW * record["total"])
    return kind != IndicatorsChosen.name
