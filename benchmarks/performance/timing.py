"""Times whole calls of `significance` in a fresh process, with this checkout or another."""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[2]


def _seconds(function):
    """By the clock, and of processor time."""
    start = time.perf_counter(), time.process_time()
    function()
    return time.perf_counter() - start[0], time.process_time() - start[1]


def _second_star():
    """Each mode at its default sizes, on a star of another length than the one before."""
    import threesd_bayes as sd
    from benchmarks.performance.stars import case

    def call(points, mode, **sizes):
        star = case("exponential", points, seed=points)
        sd.significance(*star, modes=mode, random_seed=0, progressbar=False, **sizes)

    call(80, ("empirical", "posterior"), draws=20, replicates=20)
    modes = ("empirical", "posterior")
    return {mode: _seconds(lambda mode=mode: call(100, mode)) for mode in modes}


def _child(checkout, names):
    sys.path.insert(0, checkout)
    import threesd_bayes as sd

    sys.path.pop(0)
    from benchmarks.performance.cases import CASES

    found = {}
    for name in names:
        if name == "posterior":
            found |= _second_star()
        elif name != "star-model" or hasattr(sd, "star_model"):
            with warnings.catch_warnings(
                record=True
            ):  # what they say of a star is beside the point
                case = CASES[name]()
                case.significance(draws=2, replicates=20)  # loads or compiles the kernels
                found[name] = min(_seconds(case.significance) for _ in range(2))  # as for peers
    print(json.dumps(found))


def in_checkout(module, checkout, cases):
    """What a module prints last, as JSON, when a fresh process gives it a checkout and cases."""
    if not (Path(checkout) / "threesd_bayes").is_dir():
        raise SystemExit(f"{checkout} is not a checkout: it has no folder threesd_bayes.")
    arguments = json.dumps([str(Path(checkout).resolve()), cases])
    command = [sys.executable, "-m", module, arguments]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def measure(names, checkout=ROOT):
    """Seconds (by the clock, of processor time) for each case that the checkout can run."""
    return in_checkout(__name__, checkout, names)


if __name__ == "__main__":
    _child(*json.loads(sys.argv[1]))
