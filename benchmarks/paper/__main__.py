"""Rerun the experiments of Sulis et al. (2022), and print our figures beside the paper's.

    python -m benchmarks.paper DATA [granulation] [activity] [leftover] [alpha-cen]

DATA is a folder with alpha_cen_b.rdb (Dumusque et al. 2012), and paper_example/ with the two data
files of the authors' repository, ssulis/3SD.
"""

import argparse
from pathlib import Path

from benchmarks.paper import activity, alpha_cen, granulation, leftover

SECTIONS = {
    "granulation": granulation.run,
    "activity": activity.run,
    "leftover": leftover.run,
    "alpha-cen": alpha_cen.run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path)
parser.add_argument("sections", nargs="*", metavar="|".join(SECTIONS))
arguments = parser.parse_args()
for name in arguments.sections or SECTIONS:
    print(f"\n## {name}", flush=True)
    SECTIONS[name](arguments.data)
