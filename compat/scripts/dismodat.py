#!/usr/bin/env python
"""dismod-at under its older name."""

from dismod_py.compat.programs import dismodat_py

dismodat_py()
