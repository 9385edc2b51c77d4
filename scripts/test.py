"""Sets up .venv and runs the tests. Arguments go to pytest."""

import os
import sys

from environment import ROOT, finish, prepare

python = prepare("requirements-dev.txt")
os.chdir(ROOT)
finish(python, "-m", "pytest", *sys.argv[1:])
