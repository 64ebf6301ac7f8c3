"""Replays a synthetic year through `trader run`, and compares its memory from month to month."""

import json
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from plant_trader.runs.demo import DEMO_SITE

# Until then the agent's window of history is still filling.
FULL_FROM = "2025-05-01"


def resident_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s+(\d+)", status)[0]) / 1024


def main() -> None:
    by_day = {}
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "plant_trader", "run", DEMO_SITE, "--replay", "synthetic"]
        command += ["--ledger", f"{folder}/ledger.db"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            for line in run.stderr:
                if found := re.match(
                    r"(\d{4}-\d\d-01|2025-12-30): realized", json.loads(line)["message"]
                ):
                    by_day[found[1]] = resident_mb(run.pid)
                    print(f"{found[1]}: {by_day[found[1]]:.0f} MB", flush=True)
    print(f"end of the year against {FULL_FROM}: {by_day['2025-12-30'] / by_day[FULL_FROM]:.3f}x")


if __name__ == "__main__":
    main()
