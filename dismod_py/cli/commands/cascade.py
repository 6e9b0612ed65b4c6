"""The words of `cascade`."""

from collections.abc import Container, Sequence

from dismod_py.cli.parser import Command, flags_of, whole_number
from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import require_number
from dismod_py.workspace.call import Call

_FORMS = {
    "[--node NODE] [--split COVARIATE] [--split-level N] [--freeze-below N] [--max-rows N] "
    "[--draws N] [--widen FACTOR] [--scheduler ADDRESS]": (
        "fit the parent node, then every node below it with priors from its own parent"
    ),
    "job NODE FILE.db [--split-value VALUE]": "write one node's job as an ordinary database",
}
_COUNTS = ("--split-level", "--freeze-below", "--max-rows", "--draws")
_OTHERS = ("--node", "--split", "--widen", "--scheduler")


def _counts(words: Sequence[str]) -> Container[int]:
    return [3, 4, 5] if words and words[0] == "job" else range(10**6)


def _write_job(call: Call, node: str, file: str, *rest: str) -> None:
    from dismod_py.cascade import write_job

    given = flags_of(rest, ["--split-value"]).get("--split-value")
    value = None if given is None else require_number("split value", given[-1])
    write_job.run(call.database, call.reporter, node, file, value)


def _run(call: Call, words: Sequence[str]) -> None:
    if list(words[1:2]) == ["job"]:
        _write_job(call, *words[2:])
        return
    from dismod_py.cascade import run
    from dismod_py.cascade.jobs.cascade_inputs import CascadeOptions

    with call.session(*words) as session:
        flags = {flag: given[-1] for flag, given in flags_of(words[1:], _OTHERS + _COUNTS).items()}
        if "--split-level" in flags and "--split" not in flags:
            raise UsageError("--split-level needs a covariate to split by. Name it with --split.")
        counts = {
            flag[2:].replace("-", "_"): whole_number(f"value of {flag}", flags[flag])
            for flag in _COUNTS
            if flag in flags
        }
        widen = require_number("value of --widen", flags.get("--widen", str(CascadeOptions.widen)))
        recipe = CascadeOptions(widen=widen, split=flags.get("--split"), **counts)
        result = run.run(session, recipe, flags.get("--node"), flags.get("--scheduler"))
    call.reporter.output(str(result))


COMMANDS = {"cascade": Command(_FORMS, _counts, _run)}
