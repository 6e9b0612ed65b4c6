"""The points at which a row's rectangle is sampled, and their weights in its average."""

import math

from dismod_py.common import arrays
from dismod_py.common.arrays import EPS, EPS99, Floats, Ints, Record, Records
from dismod_py.engine.kernels.compiler import kernel, routine
from dismod_py.engine.kernels.jets import LANES
from dismod_py.engine.kernels.layout import Plan, Quadrature
from dismod_py.engine.kernels.stencil import bracket

_near = routine(arrays.near)


@routine
def _extend_ages(row: Record, grid: Floats, ages: Floats) -> tuple[int, int]:
    """Fill `ages` with the row's nodes. Returns the index of its first line, and the count."""
    lower, upper = row["age_lower"], row["age_upper"]
    count = 0
    if row["ode"]:
        while grid[count] < lower and not _near(grid[count], lower) and count + 1 < len(grid):
            ages[count] = grid[count]
            count += 1
    first = count
    ages[count] = lower
    count += 1
    if not _near(lower, upper):
        for age in grid:
            if lower < age < upper and not _near(age, lower) and not _near(age, upper):
                ages[count] = age
                count += 1
        ages[count] = upper
        count += 1
    return first, count


@routine
def _crossing(
    row: Record, births: Floats, count: int, age: float, youngest: float
) -> tuple[int, int]:
    """The range of the sorted cohorts that cross an age line within the row's times."""
    if not row["ode"]:
        return 0, count
    lower, upper = row["time_lower"], row["time_upper"]
    # Near time zero, a relative margin would be less than the rounding of birth + age.
    margin = 4.0 * EPS * (abs(age) + abs(youngest))
    earliest = min((1.0 - EPS99) * lower, (1.0 + EPS99) * lower, lower - margin)
    latest = max((1.0 + EPS99) * upper, (1.0 - EPS99) * upper, upper + margin)
    start = 0
    while start < count and births[start] + age - youngest < earliest:
        start += 1
    stop = start
    while stop < count and births[stop] + age - youngest <= latest:
        stop += 1
    return start, stop


@routine
def _insert(births: Floats, count: int, birth: float) -> int:
    place = count
    while place > 0 and births[place - 1] > birth:
        births[place] = births[place - 1]
        place -= 1
    births[place] = birth
    return count + 1


@routine
def _choose_cohorts(
    row: Record, lines: Floats, youngest: float, step: float, births: Floats
) -> int:
    """Fill `births`, ascending, with the cohorts' times at the youngest age. Returns the count.

    Rounding settles the ties between gaps, so the order of each sum is part of the model.
    """
    lower, upper = row["time_lower"], row["time_upper"]
    one_time = _near(lower, upper)
    count = 0
    if not row["ode"]:
        count = 1 if one_time else max(2, math.floor(2.0 - EPS99 + (upper - lower) / step))
        for k in range(count):
            births[k] = lower + k * ((upper - lower) / max(count - 1, 1))
        return count
    for age in lines:
        count = _insert(births, count, lower - age + youngest)
    if one_time:
        return count
    for age in lines:
        stop = _crossing(row, births, count, age, youngest)[1]
        if not _near(births[stop - 1] + age - youngest, upper):
            count = _insert(births, count, upper - age + youngest)
    while count < len(births):
        widest, birth = (1.0 + EPS99) * step, math.nan
        for age in lines:
            start, stop = _crossing(row, births, count, age, youngest)
            for k in range(start + 1, stop):
                left, right = births[k - 1] + age - youngest, births[k] + age - youngest
                if right - left > widest:
                    widest, birth = right - left, (left + right) / 2.0 - age + youngest
        if math.isnan(birth):
            break
        count = _insert(births, count, birth)
    return count


@kernel
def measure_rows(rectangles: Records, rule: Quadrature, sizes: Ints) -> None:
    """Write each row's first line, number of nodes and number of cohorts to `sizes`."""
    grid, step, ages, births = rule.grid, rule.step, rule.ages, rule.births
    for index in range(len(rectangles)):
        row = rectangles[index]
        first, count = _extend_ages(row, grid, ages)
        sizes[index, 0] = first
        sizes[index, 1] = count
        sizes[index, 2] = 1
        if not row["timeless"]:
            sizes[index, 2] = _choose_cohorts(row, ages[first:count], grid[0], step, births)


@routine
def _interpolate(knots: Floats, grid: Record, values: Floats, age: float, time: float) -> float:
    i0, i1, p = bracket(knots, grid["age_start"], grid["n_age"], age)
    j0, j1, q = bracket(knots, grid["time_start"], grid["n_time"], time)
    young, old = grid["start"] + i0 * grid["n_time"], grid["start"] + i1 * grid["n_time"]
    at_young = (1.0 - q) * values[young + j0] + q * values[young + j1]
    at_old = (1.0 - q) * values[old + j0] + q * values[old + j1]
    return float((1.0 - p) * at_young + p * at_old)


@routine
def _trapezoid(x: Floats, start: int, stop: int, k: int) -> float:
    """The weight of x[k] in the trapezoid rule on x[start:stop]."""
    return float(0.5 * (x[min(k + 1, stop - 1)] - x[max(k - 1, start)]))


@routine
def _weigh_line(
    row: Record, rule: Quadrature, first: int, count: int, node: int, n_cohorts: int
) -> tuple[int, int]:
    """Fill `rule.line` with the weights on one age line. Returns the range of its cohorts."""
    age, births, youngest = rule.ages[node], rule.births, rule.grid[0]
    start, stop = _crossing(row, births, n_cohorts, age, youngest)
    line = _trapezoid(rule.ages, first, count, node) if count - first > 1 else 1.0
    for k in range(start, stop):
        if _near(row["time_lower"], row["time_upper"]) or births[start] == births[stop - 1]:
            rule.line[k] = line / (stop - start)
        else:
            rule.line[k] = line * _trapezoid(births, start, stop, k)
        if row["weight"] >= 0:
            time = births[k] + age - youngest if row["ode"] else births[k]
            weighting = rule.weight_grids[row["weight"]]
            rule.line[k] *= _interpolate(rule.knots, weighting, rule.weight_values, age, time)
    return start, stop


@kernel
def list_points(
    rectangles: Records, steady_until: Floats, rule: Quadrature, points: Floats, ends: Ints
) -> None:
    """Write (age, birth, weight) of each point, row after row, and where each row's points end.

    The points of a line that lie no later than the row's `steady_until` become one, whose birth is
    minus infinity. Points that do not fit in `points` are only counted.
    """
    youngest, size = rule.grid[0], 0
    for index in range(len(rectangles)):
        row, begin, total = rectangles[index], size, 0.0
        first, count = _extend_ages(row, rule.grid, rule.ages)
        n_cohorts = _choose_cohorts(row, rule.ages[first:count], youngest, rule.step, rule.births)
        for node in range(first, count):
            age, weight = rule.ages[node], 0.0
            start, stop = _weigh_line(row, rule, first, count, node, n_cohorts)
            latest = steady_until[index] - (age - youngest if row["ode"] else 0.0)
            for k in range(start, stop):
                weight += rule.line[k]
                if k + 1 < stop and rule.births[k + 1] <= latest:
                    continue
                if weight != 0.0 and size < len(points):
                    points[size, 0], points[size, 2] = age, weight
                    points[size, 1] = rule.births[k] if rule.births[k] > latest else -math.inf
                size += weight != 0.0
                total, weight = total + weight, 0.0
        for point in range(begin, min(size, len(points))):
            points[point, 2] /= total
        ends[index] = size


@routine
def _find_hulls(plan: Plan, block: Record) -> None:
    """What the lanes of a block span together: ages, births, and the nodes that carry weight."""
    for node in range(block["age_start"], block["age_start"] + block["n_ages"]):
        low, high = math.inf, -math.inf
        for lane in range(LANES):
            low, high = min(low, plan.ages[node, lane]), max(high, plan.ages[node, lane])
        plan.age_spans[node, 0], plan.age_spans[node, 1] = low, high
    n_lines = block["n_ages"] - block["first_line"]
    for k in range(block["n_cohorts"]):
        index = block["cohort_start"] + k
        origin = block["point_start"] + k * n_lines - block["first_line"]
        low, high = math.inf, -math.inf
        first, stop = block["n_ages"], 0
        for lane in range(LANES):
            low, high = min(low, plan.births[index, lane]), max(high, plan.births[index, lane])
            for node in range(block["first_line"], block["n_ages"]):
                if plan.points[origin + node, lane] != 0.0:
                    first, stop = min(first, node), max(stop, node + 1)
        cohort = plan.cohorts[index]
        cohort["earliest"], cohort["latest"] = low, high
        cohort["first"], cohort["stop"], cohort["point_origin"] = min(first, stop), stop, origin


@kernel
def place_points(plan: Plan, lane_rows: Ints, rectangles: Records, rule: Quadrature) -> None:
    """Fill the plan's ages, cohorts and points. A row's points have weights that sum to 1.

    A row with fewer nodes or cohorts than its block repeats its last, with no weight. Where
    nothing varies with time, one cohort carries the weight of all.
    """
    grid, step, ages, births, youngest = rule.grid, rule.step, rule.ages, rule.births, rule.grid[0]
    for index in range(len(plan.blocks)):
        block = plan.blocks[index]
        n_lines = block["n_ages"] - block["first_line"]
        origin = block["point_start"] - block["first_line"]
        for lane in range(LANES):
            row = rectangles[lane_rows[index, lane]]
            first, count = _extend_ages(row, grid, ages)
            n_cohorts = _choose_cohorts(row, ages[first:count], youngest, step, births)
            for node in range(block["n_ages"]):
                plan.ages[block["age_start"] + node, lane] = ages[min(node, count - 1)]
            for k in range(block["n_cohorts"]):
                plan.births[block["cohort_start"] + k, lane] = births[min(k, n_cohorts - 1)]
            total = 0.0
            for node in range(first, count):
                start, stop = _weigh_line(row, rule, first, count, node, n_cohorts)
                for k in range(start, stop):
                    cohort = 0 if row["timeless"] else k
                    plan.points[origin + cohort * n_lines + node, lane] += rule.line[k]
                    total += rule.line[k]
            for point in range(block["n_cohorts"] * n_lines):
                plan.points[block["point_start"] + point, lane] /= total
        _find_hulls(plan, block)
