"""The table, the program's words and the Python functions agree."""

import inspect
import shlex
from itertools import groupby
from pathlib import Path

import pytest
from support import log

import dismod_py
from dismod_py.command_table import grammar, tool_commands
from dismod_py.command_table.catalogue import COMMANDS

FUNCTIONS = {"import": "import_data", "set": "set_var"}
TOOLS = {command.name for command in tool_commands.COMMANDS}


def typed_in_example(command):
    words = shlex.split(command.example)[1:]
    parts = [list(part) for plus, part in groupby(words, "+".__eq__) if not plus]
    line = [grammar.Typed.parse(part, COMMANDS) for part in parts]
    return next(typed for typed in line if typed.command is command)


@pytest.mark.parametrize("name", COMMANDS)
def test_an_example_is_valid_and_its_values_can_be_spelled_again(name):
    command = COMMANDS[name]
    values = typed_in_example(command).values()
    everything = {p.keyword: p.default for p in command.parameters} | values
    inspect.signature(command.run).bind("session", **everything)
    if name not in TOOLS:
        again = grammar.Typed.parse(grammar.spelled(command, values), COMMANDS).values()
        assert {p.keyword: p.default for p in command.parameters} | again == everything
    assert not command.manual or (Path(__file__).parents[2] / "docs" / command.manual).exists()


@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in TOOLS])
def test_every_flag_is_a_python_argument_with_the_same_default(name):
    function = getattr(dismod_py, FUNCTIONS.get(name, name.replace(" ", "_")))
    parameters = inspect.signature(function).parameters
    for flag in COMMANDS[name].flags:
        parameter = parameters.get(flag.keyword) or parameters[flag.name[2:].replace("-", "_")]
        if flag.default is not None:
            assert parameter.default == flag.default


def test_a_python_call_logs_the_words_of_its_command(fitted):
    dismod_py.fit(fitted, "both", warm_start=True)
    dismod_py.sample(fitted, "joint", "both", 3)
    dismod_py.predict(fitted, "sample", scale=0.5, zero_meas_value=True)
    dismod_py.data_density(fitted, "prevalence", "gaussian")
    assert [message for *_, message in log(fitted) if message.startswith("end")][-4:] == [
        "end fit both warm_start",
        "end sample joint both 3",
        "end predict sample fit_var 0.5 zero_meas_value",
        "end data_density prevalence gaussian null null",
    ]
