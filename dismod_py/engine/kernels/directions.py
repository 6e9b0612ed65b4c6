"""The directions, among a row's own random effects, along which its jets are taken.

For f_uu they are the unit vectors. For the gradient of log det they are the columns of the
Cholesky factor of W, the row's block of f_uu^-1, since then the second-order coefficients add up
to tr(W A_xuu) / 2. A row with m random effects so costs m passes, not m^2.
"""

from dismod_py.common.arrays import Floats
from dismod_py.engine.kernels.assemble import arrow_entry, free_column
from dismod_py.engine.kernels.compiler import routine
from dismod_py.engine.kernels.jets import LANES, jets, lanes, square_root, where, zero_jet
from dismod_py.engine.kernels.layout import GRADIENT, INNER, OUTER, VALUES, Derivatives, Plan, Space


@routine
def find_active(mode: int, plan: Plan, index: int, space: Space, work: Derivatives) -> int:
    """Mark the terms that need derivatives. Returns the number of slots with a random effect."""
    for t in range(len(work.wanted)):
        work.wanted[t] = work.moving[t] = False
    count = 0
    if mode == VALUES:
        return count
    for slot in range(plan.slot_starts[index], plan.slot_starts[index + 1]):
        random = fixed = False
        for lane in range(LANES):
            column = free_column(space, plan.slot_variables[slot, lane])
            random |= 0 <= column < space.n_random
            fixed |= column >= space.n_random
        term = plan.slots[slot, 1]
        work.wanted[term] |= random or (fixed and mode != INNER)
        if random and mode != GRADIENT:
            work.moving[term] = True
            work.active[count] = slot
            count += 1
    return count


@routine
def choose_directions(
    mode: int, plan: Plan, index: int, m: int, space: Space, inverse: Floats, work: Derivatives
) -> None:
    """Fill `work.direction`, and clear `work.gradient`."""
    direction, gradient = lanes(work.direction), jets(work.gradient, zero_jet(2))
    for k in range(max(m, 1)):
        for local in range(plan.recipes[plan.blocks[index]["recipe"]]["n_locals"]):
            direction[k, local] = 0.0
            gradient[k, local] = 0.0
    for k in range(m):
        pivot = plan.slots[work.active[k], 0]
        direction[k, pivot] = 1.0
        if mode != OUTER:
            continue
        # A lane with no free random effect in a slot keeps the unit vector there. No other
        # direction mixes with it, and `gather` leaves it out.
        for a in range(k, m):
            local = plan.slots[work.active[a], 0]
            for lane in range(LANES):
                i = free_column(space, plan.slot_variables[work.active[k], lane])
                j = free_column(space, plan.slot_variables[work.active[a], lane])
                if i >= 0 and j >= 0:
                    work.direction[k, local, lane] = arrow_entry(inverse, space, i, j)
        variance = direction[k, pivot]
        for earlier in range(k):
            for a in range(k, m):
                local = plan.slots[work.active[a], 0]
                direction[k, local] -= direction[earlier, local] * direction[earlier, pivot]
        least = 1e-15 * variance  # rounding must not make a pivot negative
        direction[k, pivot] = where(direction[k, pivot] > least, direction[k, pivot], least)
        scale = 1.0 / square_root(direction[k, pivot])
        for a in range(k, m):
            direction[k, plan.slots[work.active[a], 0]] *= scale


@routine
def to_unit_directions(plan: Plan, index: int, m: int, work: Derivatives) -> None:
    """Turn the first-order coefficients A_xu v_k into the columns of A_xu, by back substitution."""
    direction = lanes(work.direction)
    for k in range(m - 1, -1, -1):
        coefficients = lanes(work.gradient[k])
        scale = 1.0 / direction[k, plan.slots[work.active[k], 0]]
        for slot in range(plan.slot_starts[index], plan.slot_starts[index + 1]):
            local = plan.slots[slot, 0]
            total = coefficients[local, 1]
            for a in range(k + 1, m):
                along = direction[k, plan.slots[work.active[a], 0]]
                total -= along * lanes(work.gradient[a])[local, 1]
            coefficients[local, 1] = total * scale
