"""The `dismodpy` program: a table of commands, and the parser and the help made from it."""
