"""Sets up .venv with the peers and runs the benchmark. Arguments choose its parts."""

import os
import sys

from environment import ROOT, finish, prepare

python = prepare("requirements.txt", "requirements-peers.txt")
os.chdir(ROOT / "scripts")
finish(python, "-m", "bench", *sys.argv[1:])
