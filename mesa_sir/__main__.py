"""`python -m mesa_sir` is the command `mesa-sir`."""

import sys

from mesa_sir.cli.main import main

sys.exit(main())
