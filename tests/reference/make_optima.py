"""Writes optima.json: IPOPT's optima on grids too large to solve in every test run.

Run `python -m reference.make_optima` from the tests folder. Studies that the file has already are kept.
"""

import json
from pathlib import Path

from reference import Reference, read_case

PATH = Path(__file__).with_name("optima.json")

STUDIES = [
    ("case_ACTIVSg500", "zone:1", "zone:2", {"voltage_setpoints": "free"}),
    ("case_ACTIVSg500", "zone:1", "zone:2", {"reactive_limits": True, "voltage_setpoints": "free"}),
    ("case_ACTIVSg2000", "area:7", "area:5", {"reactive_limits": True}),
    ("case_ACTIVSg2000", "area:7", "area:5", {"sink_moves": "load"}),
    ("case_ACTIVSg2000", "area:7", "area:5", {"interface": "sink", "maximize": "interface"}),
    ("case_ACTIVSg2000", "area:4,6,7,8", "area:1,2,3,5", {"flow_limit": "mw"}),
    ("case3120sp", "zone:3", "zone:1", {}),
    ("case2869pegase", "zone:5", "zone:4", {}),
    ("case2869pegase", "zone:4", "zone:5", {}),
    ("case2869pegase", "zone:5", "zone:4", {"reactive_limits": True}),
    ("case2869pegase", "zone:5", "zone:4", {"sink_moves": "load"}),
    ("case9241pegase", "zone:5", "zone:4", {}),
    ("case9241pegase", "zone:5", "zone:4", {"dispatch": "proportional"}),
    ("case9241pegase", "zone:4", "zone:5", {}),
]


def main():
    known = json.loads(PATH.read_text()) if PATH.exists() else []
    rows = []
    for case, source, sink, options in STUDIES:
        row = {"case": case, "study": {"source": source, "sink": sink, **options}}
        row = next((old for old in known if old.items() >= row.items()), row)
        if "ttc_mw" not in row:
            row["ttc_mw"] = round(Reference(read_case(case), **row["study"]).atc().ttc_mw, 3)
        rows.append(row)
        print(row, flush=True)
        PATH.write_text("[\n" + ",\n".join(json.dumps(row) for row in rows) + "\n]\n")


if __name__ == "__main__":
    main()
