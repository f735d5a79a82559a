"""The wait for a first answer, in a fresh process."""

import json
import os
import subprocess
import sys
import tempfile
import time


def _child(name, points, frequencies, replicates, modes, repeats):
    start = time.perf_counter()
    import threesd_bayes as sd
    from benchmarks.performance.stars import case, grid

    seconds = [-start + (start := time.perf_counter())]
    for seed in range(repeats):
        options = {"frequency": grid(frequencies), "modes": modes, "progressbar": False}
        data, model = case(name, points, seed=seed)
        sd.significance(
            data, model, draws=20, replicates=replicates // 20, random_seed=0, **options
        )
        seconds.append(-start + (start := time.perf_counter()))
    print(json.dumps(seconds))


def _measure(*arguments, **environment):
    command = [sys.executable, "-m", __name__, json.dumps(arguments)]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def waiting():
    """From the import to the answer, at 100 points and 1,000 replicates; then another star."""
    print("| noise | mode | empty caches, s | new process, s | another star, s |")
    for name, mode in (
        ("errors + jitter", "prior"),
        ("exponential", "prior"),
        ("exponential", "posterior"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            cold = _measure(name, 100, 1500, 1000, mode, 1, **caches)
            *first, second = _measure(name, 100, 1500, 1000, mode, 2, **caches)
        print(
            f"| {name} | {mode} | {sum(cold):.1f} | {sum(first):.1f} | {second:.2f} |", flush=True
        )


if __name__ == "__main__":
    _child(*json.loads(sys.argv[1]))
