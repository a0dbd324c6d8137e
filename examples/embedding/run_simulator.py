"""Prepare an engine in Python, and hand it to the loop in simulator.c."""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import atcfast as af
from atcfast.columns import Bus

case = af.load_case("case39")
engine = af.Engine(case, af.Study("area:2", "area:1"))

with tempfile.TemporaryDirectory() as folder:
    source, library = Path(__file__).with_name("simulator.c"), os.path.join(folder, "simulator.so")
    flags = ["-O2", "-shared", "-fPIC", "-I", af.get_include()]
    subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library, "-lm"], check=True)
    simulate = ctypes.CDLL(library).simulate

doubles = np.ctypeslib.ndpointer(np.float64, flags="C")
simulate.argtypes = [ctypes.c_void_p, doubles, ctypes.c_int64, ctypes.c_int, doubles]
atc_mw = np.empty(24)
if error := simulate(engine.c_pointer(), case.bus[:, Bus.PD].copy(), 11, len(atc_mw), atc_mw):
    raise SystemExit(error)
for hour, value in enumerate(atc_mw):
    print(f"{hour:2d}:00  {value:8.2f} MW")
