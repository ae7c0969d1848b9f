"""`python -m pdeblocks`."""

from .cli.main import main

raise SystemExit(main())
