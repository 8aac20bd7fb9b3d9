"""Runs every benchmark in turn, or those named: `make bench ARGS="flow planner"`."""

import subprocess
import sys
from pathlib import Path


def main() -> int:
    scripts = sorted(script for script in Path(__file__).parent.glob("[a-z]*.py") if script.stem != "run_all")
    runnable = {script.stem: script for script in scripts if '__name__ == "__main__"' in script.read_text()}
    if unknown := set(sys.argv[1:]) - set(runnable):
        sys.exit(f"No such benchmark: {', '.join(sorted(unknown))}. Choose from {', '.join(runnable)}.")
    failed = []
    for name in sys.argv[1:] or runnable:
        print(f"\n=== {name} ===", flush=True)
        if subprocess.run([sys.executable, runnable[name]], check=False).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
