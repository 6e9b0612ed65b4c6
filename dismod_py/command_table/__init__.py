"""The one table of commands. The parser, the help, the log and the reference all come from it."""
