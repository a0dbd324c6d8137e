"""A cut or damaged file either reads or raises InputError: nothing else may come out of a reader."""

import io
import random
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import atcfast as af
from atcfast.io.matpower_writer import format_case

CASE = af.load_case("case14")
RAW = (Path(__file__).parent / "data" / "five_buses.raw").read_text()
DC_LINES = """'L',1,5,40,200
1,1,20,5,0.1,2,230,0.7
5,1,25,15,0.1,2,110,1.5
0
'V',1,5.0
1,1,2,200.0,0.8,100.0
5,2,1,39.7,1.03,100.0
0
7, 0.9,1.0, 1.1,1.4
"""
STATEMENTS = """mpc.bus_name = {'a'; 'b'}'; mpc.area_name = {1 'x'};
define_constants; [A, B] = idx_bus;
k = find(isinf(mpc.gen(:, PMAX)) | mpc.gen(:, 1) > 2);
if length(k) >= 1, mpc.gen(k, [PG QG]) = max(mpc.gen(k, 2:3), 0) / 2^2; else mpc.gen(end, :) = []; end
"""
PIECES = [
    *(bytes([mark]) for mark in b"0-,;.:'\"[](){}%=/\n \0\xff"),
    b"1e308",
    b"NaN",
    b"Inf",
    b"end",
    b"[]",
]


def mat_file(compressed):
    file = io.BytesIO()
    scipy.io.savemat(
        file, {"mpc": CASE.to_ppc() | {"bus_name": np.full((14, 1), "a", object)}}, do_compression=compressed
    )
    return file.getvalue()


def read_with_case(reader):
    return lambda path: reader(path, CASE)


SAMPLES = {
    "tables.m": (format_case(CASE, "case").encode(), af.load_case),
    "statements.m": (
        (format_case(af.load_case("case14").replace(gencost=None), "c") + STATEMENTS * 8).encode(),
        af.load_case,
    ),
    "grid.raw": (
        RAW.replace("0 / END OF TWO-TERMINAL DC DATA\n0 / END OF VSC DC DATA\n", DC_LINES).encode(),
        af.load_case,
    ),
    "plain.mat": (mat_file(False), af.load_case),
    "packed.mat": (mat_file(True), af.load_case),
    "scenarios.csv": (
        b"t;area 1;bus 3;gen 2;scale;outages\na;250,5;30;;1;\nb;240;35;6;1;3+1-2\n",
        read_with_case(af.read_scenarios),
    ),
    "rates.csv": (
        b"from,to,ckt,gen,mttf,mttr\n1,2,1,,400,10\n,,,2,900,50\n",
        read_with_case(af.read_outage_rates),
    ),
    "outages.csv": (b"name,branch\na,1-2\nb,3+4\nb,2-5:1\n", read_with_case(af.read_contingencies)),
}


@pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_raises_only_input_errors(tmp_path, name):
    original, read = SAMPLES[name]
    path, generator, refused = tmp_path / name, random.Random(1), 0
    path.write_bytes(original)
    read(path)
    for trial in range(150):
        data = bytearray(original)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(data))
            data[at : at + generator.randint(0, 4)] = generator.choice(PIECES)
        path.write_bytes(data if trial % 5 else original[: generator.randrange(len(original))])
        try:
            read(path)
        except af.InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > 20
