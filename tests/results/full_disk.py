"""Write each kind of file under a limit on its size, in the current folder, and print what came.

The limit stands for a disk that fills part-way. It binds a whole process, hence this script.
"""

import errno
import io
import json
import resource
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import threesd_bayes as sd
from threesd_bayes.compat import groups_of, inference_data
from threesd_bayes.results.storage import write_whole

stored = sd.load(Path(__file__).with_name("stored") / "format1-arviz1.nc")
bulk = xr.Dataset({"x": ("n", np.random.default_rng(0).random(20_000))})
result = inference_data(groups_of(stored) | {"bulk": bulk}, stored.attrs)
save, export = (partial(f, overwrite=True) for f in (sd.save, sd.export_summary))


def draw(idata, path):
    sd.plot_window(idata).figure.savefig(file := io.BytesIO(), format="pdf")
    write_whole(path, file.getvalue(), overwrite=True)


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def outcome(write, path, limit):
    before, usual = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        write(result, path)
        said = "written"
    except OSError as error:
        said = f"{errno.errorcode[error.errno]}: {error}"
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    return {"said": said, "unchanged": files() == before}


found = {}
for name, write, limit in [
    ("r.nc", save, 50_000),
    ("r.zarr", save, 50_000),
    ("r.csv", export, 100),
    ("r.pdf", draw, 1_000),
]:
    found[f"new {name}"] = outcome(write, Path(name), limit)
    write(stored, Path(name))
    found[f"older {name}"] = outcome(write, Path(name), limit)
    write(result, Path(f"elsewhere-{name}"))
print(json.dumps(found))
