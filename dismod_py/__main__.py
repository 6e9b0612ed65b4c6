import sys

from dismod_py.cli import main

sys.exit(main())
