import sys

from sweep.shadowing import leave_working_folder

leave_working_folder()

from sweep.cli.main import script  # noqa: E402

sys.exit(script())
