import sys

from sweep.shadowing import leave_working_folder

leave_working_folder()

from sweep.cli.main import main  # noqa: E402

sys.exit(main())
