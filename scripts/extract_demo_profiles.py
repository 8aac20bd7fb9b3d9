"""Makes the demo's profiles from the SimBench data in the `simbench` package.

pip install --no-deps simbench==1.6.3
python scripts/extract_demo_profiles.py
"""

import sys
from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

OUT = Path(__file__).parent.parent / "service" / "demo" / "profiles.parquet"
LOADS = [
    "G0-A",
    "G0-M",
    "G1-A",
    "G1-B",
    "G1-C",
    "G2-A",
    "G3-A",
    "G3-H",
    "G3-M",
    "G4-A",
    "G4-H",
    "G4-M",
    "G6-A",
    "BL-H",
]
GENERATION = ["PV1", "PV3", "PV5", "WP4"]


def main() -> None:
    """Writes each profile in thousandths of its yearly maximum, a row for each quarter hour of 2016."""
    folder = Path(
        str(distribution("simbench").locate_file("simbench/networks/1-complete_data-mixed-all-0-sw"))
    )
    loads = pd.read_csv(folder / "LoadProfile.csv", sep=";", usecols=[f"{name}_pload" for name in LOADS])
    generation = pd.read_csv(folder / "RESProfile.csv", sep=";", usecols=GENERATION)
    profiles = loads.rename(columns=lambda name: name.removesuffix("_pload")).join(generation).clip(lower=0)
    if len(profiles) != 366 * 96:
        sys.exit(f"expected every quarter hour of 2016, but found {len(profiles)} rows")
    (1000 * profiles / profiles.max()).round().astype("int16").to_parquet(
        OUT, compression="zstd", index=False
    )
    print(f"{OUT.name}: {OUT.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
