import sys

from dismod_py.cli.program import main

sys.exit(main())
