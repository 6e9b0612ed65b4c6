"""`cascade` and `cascade job`."""

from typing import Any

from dismod_py.command_table.entry import (
    COUNT,
    FILE,
    NUMBER,
    Access,
    Argument,
    Command,
    Flag,
    Group,
    count_from,
)
from dismod_py.common.errors import UsageError
from dismod_py.common.results import CascadeResult
from dismod_py.workspace.session import Call, Session


def _cascade(
    session: Session, node: str | None, scheduler: str | None, **options: Any
) -> CascadeResult:
    from dismod_py.cascade import run
    from dismod_py.cascade.jobs.cascade_inputs import CascadeOptions

    given = {name: value for name, value in options.items() if value is not None}
    if "split_level" in given and "split" not in given:
        raise UsageError("--split-level needs a covariate to split by. Name it with --split.")
    return run.run(session, CascadeOptions(**given), node, scheduler)


def _write_job(call: Call, node: str, file: str, split_value: float | None) -> None:
    from dismod_py.cascade import write_job

    write_job.run(call.database, call.reporter, node, file, split_value)


COMMANDS = [
    Command(
        name="cascade",
        group=Group.MODEL,
        summary="fit every place in turn, with priors from the place above it",
        details="Fits the parent node, and then every node below it. A run that was stopped "
        "resumes where it was.",
        flags=[
            Flag(
                "--node NODE",
                "fit only that subtree, and the nodes above it",
                otherwise="the whole tree",
            ),
            Flag("--split COVARIATE", "fit each of its values apart, such as each sex"),
            Flag(
                "--split-level N",
                "the first level that is split. The parent node is level 0, and is always fitted "
                "whole first",
                COUNT,
                otherwise="1",
            ),
            Flag(
                "--freeze-below N",
                "below level N, hold the group multipliers at the parent's estimates. Intervals "
                "there leave out their uncertainty",
                COUNT,
            ),
            Flag(
                "--max-rows N",
                "fit at most N rows in a job, chosen evenly among its child nodes and measures",
                count_from(1),
                otherwise="all",
            ),
            Flag(
                "--draws N",
                "joint draws for each job; at least 20. Use 1,000 for intervals that you publish",
                COUNT,
                default=200,
            ),
            Flag(
                "--widen FACTOR",
                "widens the priors that are passed down; from 1 to 1,000",
                NUMBER,
                default=2.5,
            ),
            Flag(
                "--scheduler ADDRESS",
                "run on a dask cluster",
                otherwise="this machine's cores",
            ),
        ],
        example="model.db cascade --split sex --draws 1000",
        manual="how-to/cascade.md",
        run=_cascade,
        says=str,
    ),
    Command(
        name="cascade job",
        group=Group.MODEL,
        summary="write one place's job of a cascade as an ordinary database",
        details="The new database is ready for `fit`. The cascade's own is only read.",
        arguments=[
            Argument("NODE", "node", "the place"),
            Argument("FILE.db", "file", "the database to write", FILE),
        ],
        flags=[Flag("--split-value VALUE", "which job, where the place was split", NUMBER)],
        example="model.db cascade job Chile chile.db --split-value 0.5",
        manual="how-to/cascade.md",
        access=Access.ITSELF,
        run=_write_job,
    ),
]
