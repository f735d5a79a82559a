"""Speed against peers, waiting time and small p-values. Run it on an idle machine.

    python -m benchmarks.performance [speed] [waiting] [samplers] [instruments] [gp] [small-p]

The times of the default calls come from ``python -m benchmarks.performance.calls``.
It reads published files, which ``python -m benchmarks.public`` fetches.
"""

import argparse
from pathlib import Path

from benchmarks.performance import gp, instruments, processes, samplers, small_p, speed

SECTIONS = {
    "speed": lambda given: speed.run(given.only or speed.NAMES, given.against),
    "waiting": lambda given: processes.waiting(),
    "samplers": lambda given: samplers.run(),
    "instruments": lambda given: instruments.run(),
    "gp": lambda given: gp.run(given.against),
    "small-p": lambda given: small_p.run(),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", metavar="|".join(SECTIONS))
parser.add_argument("--only", nargs="+", choices=speed.NAMES, help="these cases of the speed table")
parser.add_argument("--against", type=Path, help="another checkout, to time on the same cases")
arguments = parser.parse_args()
of_speed = arguments.only or arguments.against
sections = arguments.sections or (["speed"] if of_speed else list(SECTIONS))
if unknown := [name for name in sections if name not in SECTIONS]:
    parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
if arguments.only and "speed" not in sections:
    parser.error("--only belongs to the section speed")
if arguments.against and not {"speed", "gp"} & set(sections):
    parser.error("--against belongs to the sections speed and gp")
print(speed.machine())
for name in sections:
    print(f"\n## {name}", flush=True)
    SECTIONS[name](arguments)
