"""Every public function documents its parameters and its result, and its example runs."""

import doctest
import inspect
import re
import shutil
import sys
from pathlib import Path

import pytest

import dismod_py

EXAMPLES = Path(__file__).parents[2] / "example_db"
PUBLIC = {name: getattr(dismod_py, name) for name in dismod_py.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
METHODS = {
    f"Results.{name}": method
    for name, method in inspect.getmembers(dismod_py.Results, inspect.isfunction)
    if not name.startswith("_")
}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_the_parameters_and_the_result_are_documented(name):
    function = (FUNCTIONS | METHODS)[name]
    text, signature = inspect.getdoc(function), inspect.signature(function)
    arguments = "".join(re.findall(r"^Args:\n(.*?)(?:\n\n|\Z)", text, re.M | re.S))
    documented = re.findall(r"^    (\w+): ", arguments, re.M)
    assert sorted(documented) == sorted(set(signature.parameters) - {"self"})
    assert ("\nReturns:\n" in text) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [])  # the example of `main` sets it
    text = inspect.getdoc(FUNCTIONS[name])
    example = doctest.DocTestParser().get_doctest(text, {"dismod_py": dismod_py}, name, None, 0)
    assert any(f"dismod_py.{name}(" in line.source for line in example.examples)
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not failed, "".join(report)
