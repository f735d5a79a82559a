"""Rerun the experiments of Sulis et al. (2022), and print our figures beside the paper's.

    python -m benchmarks.paper [granulation] [activity] [leftover] [noisy-indicator] [alpha-cen]

It reads published files, which ``python -m benchmarks.public`` fetches.
"""

import argparse

from benchmarks.paper import activity, alpha_cen, granulation, leftover, noisy_indicator

SECTIONS = {
    "granulation": granulation.run,
    "activity": activity.run,
    "leftover": leftover.run,
    "noisy-indicator": noisy_indicator.run,
    "alpha-cen": alpha_cen.run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", metavar="|".join(SECTIONS))
arguments = parser.parse_args()
for name in arguments.sections or SECTIONS:
    print(f"\n## {name}", flush=True)
    SECTIONS[name]()
