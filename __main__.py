"""`python -m pdeblocks`."""

from pdeblocks.cli.main import main

raise SystemExit(main())
