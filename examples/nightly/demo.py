"""Audit 14 generated nights, and print where the report is.

python examples/nightly/demo.py [FOLDER]
"""

import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
FAILS = 1

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".demo/nightly")
subprocess.run([sys.executable, HERE / "generate.py", folder / "logs"], check=True)
shutil.copy(HERE / "audit.toml", folder)
arguments = ["audit", folder / "audit.toml", "--out", folder / "out", "--as-of", "2026-03-01..2026-03-14"]
status = subprocess.run([sys.executable, "-m", "blackbox", *arguments], check=False).returncode
# The audit is meant to fail: the logs have a planted regression.
sys.exit(0 if status == FAILS else status or "The audit missed the planted regression.")
