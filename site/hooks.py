"""What Quarto runs before and after a plain `quarto render`, with whichever Python it finds."""

import importlib.util
import subprocess
import sys
from pathlib import Path

environment = Path(".venv/bin/python")
if not environment.exists() and not importlib.util.find_spec("kernrisk"):
    sys.exit("The pages need kernrisk and its results. Run `make` first.")
python = environment if environment.exists() else sys.executable
sys.exit(subprocess.call([python, "-m", "kernrisk.report.site.hooks", *sys.argv[1:]]))
