"""Sets up .venv and runs the tests. Arguments go to pytest; --slow adds those that take seconds, and --long all."""

import os
import sys

from environment import ROOT, finish, prepare

python = prepare("requirements-dev.txt")
os.chdir(ROOT)
finish(python, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *sys.argv[1:])
