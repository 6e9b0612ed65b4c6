"""Running a program."""

import subprocess
import sys
from collections.abc import Sequence
from typing import IO, Any

from dismod_py.compat import require


def system_command_prc(
    command: Sequence[str],
    print_command: bool = True,
    return_stdout: bool = False,
    return_stderr: bool = False,
    file_stdout: IO[str] | None = None,
    file_stderr: IO[str] | None = None,
    write_command: bool = False,
) -> Any:
    """Run `command` without a shell, and wait for it.

    Returns a CompletedProcess with `return_stderr`, else the output with `return_stdout`.
    A failure is an AssertionError, unless stderr is returned or sent to a file.
    """
    require(
        not (return_stdout and file_stdout), "stdout cannot be both returned and sent to a file."
    )
    require(
        not (return_stderr and file_stderr), "stderr cannot be both returned and sent to a file."
    )
    require(file_stdout or not write_command, "write_command needs file_stdout.")
    line = " ".join(map(str, command))
    if print_command:
        print(line)
    sys.stdout.flush()
    for file in filter(None, (file_stdout, file_stderr)):
        if write_command:
            file.write(f"command = {line}\n")
        file.flush()
    try:
        result = subprocess.run(
            command,
            stdout=subprocess.PIPE if return_stdout else file_stdout,
            stderr=file_stderr or subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
    except (OSError, ValueError) as error:
        result = subprocess.CompletedProcess(command, 1, "" if return_stdout else None, str(error))
        if file_stderr:
            print(error, file=file_stderr, flush=True)
    if result.returncode and not file_stderr:
        result.stderr = (
            f"system_command_prc failed:\nreturncode = {result.returncode}\ncommand = {line}\n"
            f"message = \n{result.stderr}"
        )
        require(return_stderr, result.stderr)
    return result if return_stderr else result.stdout
