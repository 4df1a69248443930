"""The first answers for one variable load nothing that they do not use."""

import subprocess
import sys

CODE = """
import sys
import ergosde as es
from ergosde.estimates.scales import find_scales

model = es.Model("x", "1 - x - x^3", "0.5*(1 + x^2/2)")
law = es.stationary_law(model)
es.relaxation_rate(model)
es.wasserstein(law, es.stationary_law(model, 0.05))
es.wasserstein(law, find_scales(model).sample)
print(*sys.modules)
"""
SLOW = {"ot", "xarray", "matplotlib", "ergosde.laws.plane"}
SLOW |= {f"scipy.{name}" for name in ("stats", "optimize", "integrate", "interpolate", "spatial")}


def test_laws_on_the_line_load_no_slow_module():
    assert SLOW.isdisjoint(subprocess.check_output([sys.executable, "-c", CODE], text=True).split())
