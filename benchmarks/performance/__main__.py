"""Speed against peers, waiting time, growth and small p-values. Run it on an idle machine.

    python -m benchmarks.performance DATA [speed] [waiting] [growth] [small-p]

DATA is a folder with alpha_cen_b.rdb (Dumusque et al. 2012).
"""

import argparse
from pathlib import Path

from benchmarks.performance import processes, small_p, speed

SECTIONS = {
    "speed": speed.run,
    "waiting": lambda folder: processes.waiting(),
    "growth": lambda folder: processes.growth(),
    "small-p": small_p.run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path)
parser.add_argument("sections", nargs="*", metavar="|".join(SECTIONS))
arguments = parser.parse_args()
for name in arguments.sections or SECTIONS:
    print(f"\n## {name}", flush=True)
    SECTIONS[name](arguments.data)
