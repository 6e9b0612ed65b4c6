"""dismod_at's commands, one module each: read, compute, write."""
