"""`estimate` and `validate`."""

from typing import Any

from dismod_py.command_table.entry import COUNT, Command, Flag, Group, switch
from dismod_py.workspace.session import Session


def _estimate(session: Session, draws: int, mcmc: bool) -> str:
    from dismod_py.hierarchy import run

    return run.run(session, draws, mcmc)


def _validate(session: Session, by: str, scheduler: str | None) -> Any:
    from dismod_py.crossval import run

    return run.run(session, by, scheduler)


COMMANDS = [
    Command(
        name="estimate",
        group=Group.EVERYDAY,
        summary="fit all places and studies as one hierarchy, with no tuning",
        details="Learns the smoothness, and the spreads between studies and between places, from "
        "the data. Stores joint draws, which `report`, `export` and `burden` then use.",
        flags=[
            Flag("--draws N", "joint draws of all places; at least 20", COUNT, default=1000),
            switch("--mcmc", "draw from the exact posterior with NUTS, which can take an hour"),
        ],
        example="model.db estimate",
        manual="explanation/estimate.md",
        run=_estimate,
        says=str,
    ),
    Command(
        name="validate",
        group=Group.EVERYDAY,
        summary="test how well `estimate` predicts studies that it has not seen",
        details="Holds out whole studies in five folds, fits the rest, and predicts them. Stores "
        "each row's prediction, which `report` then shows. It changes no estimate.",
        flags=[
            Flag("--by study|place", "what is held out whole", default="study"),
            Flag("--scheduler ADDRESS", "run on a dask cluster", otherwise="this machine's cores"),
        ],
        example="model.db validate --by place",
        manual="how-to/validate.md",
        run=_validate,
        says=str,
    ),
]
