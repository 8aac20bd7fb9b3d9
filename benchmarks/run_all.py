"""Runs every benchmark in turn, or those named: `make bench ARGS="flow planner"`."""

import argparse
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
TAKE_DATA = {"cleaning", "dtdm", "forecast", "forecast_speed", "replay"}


def main() -> int:
    names = sorted(script.stem for script in FOLDER.glob("*.py") if script.stem != "run_all")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(names)}")
    parser.add_argument(
        "--data", default=FOLDER.parents[1] / "shared" / "data", help="the folder of real data"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    failed = []
    for name in arguments.names or names:
        print(f"\n=== {name} ===", flush=True)
        data = [arguments.data] if name in TAKE_DATA else []
        if subprocess.run([sys.executable, FOLDER / f"{name}.py", *data], check=False).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
