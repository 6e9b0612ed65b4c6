"""`estimate` and `validate`."""

from dismod_py.command_table.entry import COUNT, Command, Flag, Group, switch
from dismod_py.workspace.session import Session


def _estimate(session: Session, draws: int, mcmc: bool) -> str:
    from dismod_py.hierarchy import run

    return run.run(session, draws, mcmc)


COMMANDS = [
    Command(
        name="estimate",
        group=Group.EVERYDAY,
        summary="fit all places and studies as one hierarchy, with no tuning",
        details="Learns the smoothness, and the spreads between studies and between places, from "
        "the data. Stores joint draws, which `report`, `export` and `burden` then use.",
        flags=[
            Flag("--draws N", "joint draws of all places; at least 20", COUNT, default=1000),
            switch("--mcmc", "draw from the exact posterior with NUTS, which takes minutes"),
        ],
        example="model.db estimate",
        manual="explanation/estimate.md",
        run=_estimate,
        says=str,
    ),
]
