"""Running a program."""

import os
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

from dismod_py.compat.arguments import require
from dismod_py.workspace.reporter import Reporter


def _python_script(name: str) -> Path | None:
    """Where a program whose name ends in .py lies."""
    folders = [*os.get_exec_path(), sysconfig.get_path("scripts")]
    places = [Path(name)] if Path(name).name != name else [Path(folder, name) for folder in folders]
    return next((place for place in places if place.suffix == ".py" and place.is_file()), None)


def _run(command: Sequence[str], **streams: Any) -> "subprocess.CompletedProcess[str]":
    """Windows starts only .exe files, so a script such as dismodat.py is handed to Python."""
    # Otherwise a Python program would write to a pipe in the encoding of the platform.
    environment = {"PYTHONIOENCODING": "utf-8"} | os.environ
    run = partial(
        subprocess.run, env=environment, encoding="utf-8", errors="replace", check=False, **streams
    )
    try:
        return run(command)
    except OSError:
        if (script := _python_script(str(command[0]))) is None:
            raise
        return run([sys.executable, script, *command[1:]])


def system_command_prc(
    command: Sequence[str],
    print_command: bool = True,
    return_stdout: bool = False,
    return_stderr: bool = False,
    file_stdout: IO[str] | None = None,
    file_stderr: IO[str] | None = None,
    write_command: bool = False,
) -> Any:
    """Run a program without a shell, and wait for it.

    A failure is an AssertionError, unless stderr is returned or sent to a file.

    Args:
        command: The program and its arguments.
        print_command: Print the command first.
        return_stdout: Return its output.
        return_stderr: Return its errors and its exit status too.
        file_stdout: An open file for its output.
        file_stderr: An open file for its errors.
        write_command: Write the command to those files first.

    Returns:
        A `subprocess.CompletedProcess` with `return_stderr`; else the output with `return_stdout`;
        else None.

    Example:
        >>> command = [dismod_py.python3_executable, "-c", "print(1 + 1)"]
        >>> dismod_py.system_command_prc(command, print_command=False, return_stdout=True).strip()
        '2'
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
        Reporter().output(line)
    sys.stdout.flush()
    for file in filter(None, (file_stdout, file_stderr)):
        if write_command:
            file.write(f"command = {line}\n")
        file.flush()
    try:
        stdout = subprocess.PIPE if return_stdout else file_stdout
        result = _run(command, stdout=stdout, stderr=file_stderr or subprocess.PIPE)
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
