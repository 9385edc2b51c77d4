"""Sets up .venv and runs simstudy with these arguments, by default `tables`."""

import sys

from environment import finish, prepare

finish(prepare("requirements.txt"), "-m", "simstudy", *(sys.argv[1:] or ["tables"]))
