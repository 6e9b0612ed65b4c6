"""The Gaussian posterior of a linear model whose effects nest, at a cost that is linear in the
number of rows, studies and places.

Row i, of series s at node n, observes  J_i · (t_n, g) + b_s  with the precision w_i. The shared
coefficients g, the effects b of the series and the effects u of the nodes have independent normal
priors around zero, and t_n is the sum of u from the root down to n. The b are eliminated first, and
then the u from the leaves up. Each leaves its parent a matrix of the same size as its own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.hierarchy.problem import Measurements, depths_of


@dataclass(frozen=True)
class Effects:
    """Values, or variances. Several sets of them have one more axis, at the end."""

    shared: Floats
    nodes: Floats  # (node, local coefficient)
    series: Floats

    def towards(self, other: "Effects", share: float) -> "Effects":
        return Effects(*(a + share * (b - a) for a, b in zip(self.parts, other.parts, strict=True)))

    def column(self, k: int) -> "Effects":
        return Effects(*(part[..., k] for part in self.parts))

    @property
    def parts(self) -> tuple[Floats, Floats, Floats]:
        return self.shared, self.nodes, self.series


class Tree:
    """The nodes by depth, and the rows of each node and series."""

    def __init__(self, parents: Ints, root: int, rows: Measurements) -> None:
        self.parents, self.root, self.depths = parents, root, depths_of(parents, root)
        self.levels = [np.flatnonzero(self.depths == k) for k in range(1, self.depths.max() + 1)]
        self.series = rows.series
        self.series_starts = np.flatnonzero(np.diff(rows.series, prepend=NONE))
        self.row_runs = _runs(rows.node)
        self.series_runs = _runs(rows.node[self.series_starts])

    def totals(self, effects: Floats) -> Floats:
        """The sums from the root down to each node."""
        totals = effects.copy()
        for level in self.levels:
            totals[level] += totals[self.parents[level]]
        return totals

    def pass_up(self, level: Ints, values: Floats, into: Floats) -> None:
        for parent, value in zip(self.parents[level].tolist(), values, strict=True):
            into[parent] += value

    def by_series(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.series_starts)

    def times(self, jacobian: Floats, shared: Floats, nodes: Floats) -> Floats:
        """J · (t, g) for each row."""
        return jacobian[:, nodes.shape[1] :] @ shared + self.local_times(jacobian, nodes)

    def local_times(self, jacobian: Floats, nodes: Floats) -> Floats:
        """The same where g is zero."""
        width, totals = nodes.shape[1], self.totals(nodes)
        values = np.empty((len(jacobian), *nodes.shape[2:]))
        for node, rows in self.row_runs:
            values[rows] = jacobian[rows, :width] @ totals[node]
        return values

    def at_nodes(self, jacobian: Floats, by_row: Floats, width: int) -> Floats:
        """The local part of J' times the rows' values, for each node's own rows."""
        sums = np.zeros((len(self.parents), width, *by_row.shape[1:]))
        for node, rows in self.row_runs:
            sums[node] = jacobian[rows, :width].T @ by_row[rows]
        return sums

    def gathered(self, jacobian: Floats, by_row: Floats, width: int) -> Effects:
        """The gradient by the effects, from that by the rows' fitted values."""
        nodes = self.at_nodes(jacobian, by_row, width)
        for level in reversed(self.levels):
            self.pass_up(level, nodes[level], nodes)
        return Effects(by_row @ jacobian[:, width:], nodes, self.by_series(by_row))


def _runs(nodes: Ints) -> list[tuple[int, slice]]:
    edges = [*np.flatnonzero(np.diff(nodes, prepend=NONE)).tolist(), len(nodes)]
    return [(int(nodes[a]), slice(a, b)) for a, b in pairwise(edges)]


def _transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def _covariance_root(information: Floats, variances: Floats) -> Floats:
    """R with R R' = (information + diag(1 / variances))^-1. A variance may be zero."""
    scale = np.sqrt(variances)
    scaled = information * scale[..., :, None] * scale[..., None, :]
    diagonal = np.arange(scale.shape[-1])
    # The relative part covers what rounding has taken from a difference of large matrices.
    scaled[..., diagonal, diagonal] = np.abs(scaled[..., diagonal, diagonal]) * (1 + 1e-10) + 1
    return scale[..., :, None] * _transposed(np.linalg.inv(np.linalg.cholesky(scaled)))


class Factor:
    """The posterior's precision, factorised."""

    def __init__(self, tree: Tree, jacobian: Floats, weights: Floats, priors: Effects) -> None:
        """`priors` are variances."""
        self.tree, self.jacobian, self.weights, self.priors = tree, jacobian, weights, priors
        count, width = priors.nodes.shape
        self.width = width
        self._total = tree.by_series(weights) + 1e-300
        self._series_variance = priors.series / (1 + priors.series * self._total)
        self._shrinkage = self._series_variance * self._total
        self._mean_row = self._series_means(jacobian)
        self._rows = self._decorrelated(jacobian, self._mean_row)

        blocks = np.zeros((count, width, jacobian.shape[1]))
        for node, rows in tree.row_runs:
            blocks[node] = self._rows[rows, :width].T @ self._rows[rows]
        information = self._rows[:, width:].T @ self._rows[:, width:]
        self._roots, self._couplings = np.zeros((count, width, width)), blocks
        for level in reversed(tree.levels):
            block = blocks[level]
            roots = self._roots[level] = _covariance_root(block[:, :, :width], priors.nodes[level])
            coupling = self._couplings[level] = _transposed(roots) @ block
            stacked = coupling.reshape(-1, jacobian.shape[1])[:, width:]
            information -= stacked.T @ stacked
            tree.pass_up(level, block - _transposed(coupling[:, :, :width]) @ coupling, blocks)
        self.shared_root = _covariance_root(information, priors.shared)

    def _series_means(self, values: Floats) -> Floats:
        return self.tree.by_series(self.weights[:, None] * values) / self._total[:, None]

    def _decorrelated(self, values: Floats, means: Floats) -> Floats:
        """Rows with independent errors of variance one, once the series' effects are summed out."""
        taken = (1 - np.sqrt(1 / (1 + self.priors.series * self._total)))[:, None] * means
        rows = values - taken[self.tree.series]
        rows *= np.sqrt(self.weights)[:, None]
        return rows

    def upward(self, shared: Floats, at_nodes: Floats) -> tuple[Floats, Floats]:
        """From a linear term in g and in each t_n, to the same in the whitened coordinates."""
        width, shared, at_nodes = self.width, shared.copy(), at_nodes.copy()
        whitened = np.zeros_like(at_nodes)
        for level in reversed(self.tree.levels):
            at_level = whitened[level] = _transposed(self._roots[level]) @ at_nodes[level]
            passed = _transposed(self._couplings[level]) @ at_level
            shared -= passed[:, width:].sum(axis=0)
            self.tree.pass_up(level, at_nodes[level] - passed[:, :width], at_nodes)
        return self.shared_root.T @ shared, whitened

    def downward(self, shared: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        """g and u from whitened coordinates, in which the posterior has the variance one."""
        width, shared = self.width, self.shared_root @ shared
        effects, totals = np.zeros_like(nodes), np.zeros_like(nodes)
        for level in self.tree.levels:
            above, coupling = totals[self.tree.parents[level]], self._couplings[level]
            explained = coupling[:, :, :width] @ above + coupling[:, :, width:] @ shared
            effects[level] = self._roots[level] @ (nodes[level] - explained)
            totals[level] = above + effects[level]
        return shared, effects

    def whitened_means(self, observed: Floats) -> tuple[Floats, Floats]:
        """For `observed` by (row, column)."""
        rows = self._decorrelated(observed, self._series_means(observed))
        at_nodes = self.tree.at_nodes(self._rows, rows, self.width)
        return self.upward(self._rows[:, self.width :].T @ rows, at_nodes)

    def completed(self, observed: Floats, shared: Floats, nodes: Floats) -> tuple[Effects, Floats]:
        """These g and u with the means of b that go with them, and the fitted values."""
        fitted = self.tree.times(self.jacobian, shared, nodes)
        series = self._shrinkage[:, None] * self._series_means(observed - fitted)
        return Effects(shared, nodes, series), fitted + series[self.tree.series]

    def solve(self, observed: Floats) -> tuple[Effects, Floats]:
        """The posterior means and the fitted values, for each column of observations."""
        return self.completed(observed, *self.downward(*self.whitened_means(observed)))

    def deviation(self, whitened: Effects) -> Effects:
        """From the mean, for one set of whitened coordinates."""
        shared, nodes = self.downward(whitened.shared[:, None], whitened.nodes[..., None])
        given = self.completed(np.zeros((len(self.weights), 1)), shared, nodes)[0].column(0)
        noise = np.sqrt(self._series_variance) * whitened.series
        return Effects(given.shared, given.nodes, given.series + noise)

    def whitened_gradient(self, gradient: Effects) -> Effects:
        """The transpose of `deviation`."""
        tree, width = self.tree, self.width
        by_row = -(gradient.series * self._series_variance)[tree.series] * self.weights
        at_nodes = tree.at_nodes(self.jacobian, by_row, width) + gradient.nodes
        for level in tree.levels:
            tree.pass_up(level, -gradient.nodes[level], at_nodes)
        shared = gradient.shared + by_row @ self.jacobian[:, width:]
        shared, nodes = self.upward(shared[:, None], at_nodes[..., None])
        return Effects(
            shared[:, 0], nodes[..., 0], np.sqrt(self._series_variance) * gradient.series
        )

    def variances(self) -> tuple[Effects, Floats]:
        """The posterior variances of the effects, and of each row's fitted value."""
        tree, width = self.tree, self.width
        count, size = len(self._roots), len(self.shared_root)
        # Given g, each t_n has a mean that is linear in the whitened g, and a covariance.
        slopes, given_shared = np.zeros((count, width, size)), np.zeros((count, width, width))
        of_nodes = np.zeros((count, width))
        for level in tree.levels:
            above, roots = tree.parents[level], self._roots[level]
            pulls = roots @ self._couplings[level]
            pull, given_parent = pulls[:, :, :width], roots @ _transposed(roots)
            slope = -pull @ slopes[above] - pulls[:, :, width:] @ self.shared_root
            slopes[level] = slopes[above] + slope
            of_nodes[level] = np.einsum("nij,nij->ni", slope, slope) + np.einsum(
                "nii->ni", given_parent
            )
            of_nodes[level] += np.einsum("nij,nij->ni", pull @ given_shared[above], pull)
            kept = np.eye(width) - pull
            given_shared[level] = kept @ given_shared[above] @ _transposed(kept) + given_parent

        def variance_of(rows: Floats, runs: list[tuple[int, slice]]) -> Floats:
            whitened, variance = rows[:, width:] @ self.shared_root, np.zeros(len(rows))
            for node, run in runs:
                local = rows[run, :width]
                whitened[run] += local @ slopes[node]
                variance[run] = np.einsum("ij,ij->i", local @ given_shared[node], local)
            return variance + np.einsum("ij,ij->i", whitened, whitened)

        taken = self._shrinkage[:, None] * self._mean_row
        of_series = variance_of(taken, tree.series_runs) + self._series_variance
        of_rows = variance_of(self.jacobian - taken[tree.series], tree.row_runs)
        of_shared = np.einsum("ij,ij->i", self.shared_root, self.shared_root)
        return Effects(of_shared, of_nodes, of_series), of_rows + self._series_variance[tree.series]
