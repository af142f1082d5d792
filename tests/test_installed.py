import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, read_result


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout_with_nowhere_to_cache(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    install = ["install", "--quiet", "--no-deps", "--no-index", "--no-compile", "--target", "site", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    package = Path("site/lit_anneal")
    assert (package / "py.typed").exists() and (package / "presets/paper/ea10.yaml").exists()
    cuda = {path.name for path in (ROOT / "src/lit_anneal/kernels/cuda").glob("*.*")}
    assert {path.name for path in (package / "kernels/cuda").glob("*.*")} == cuda
    assert not any("dwave.samplers" in path.read_text() for path in package.rglob("*.py"))
    # Permissions do not stop root, but a file where a cache folder belongs stops everybody.
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(tmp_path / "site"), "HOME": str(wheel), "XDG_CACHE_HOME": str(wheel)}
    arguments = ["config=paper/ea10", "protocol=sa", "wandb.mode=disabled", "out=run"]
    subprocess.run([sys.executable, "site/bin/lit-anneal", *arguments], env=environment, check=True)
    assert read_result("run")["typical_residual_per_site"] < 0.02
