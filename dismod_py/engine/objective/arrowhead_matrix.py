"""The Hessian of the random effects, which has the shape of an arrow.

A row lies under one child and in one subgroup, so the children's effects form a block diagonal
matrix, and so do the subgroups'. The larger family makes the blocks D; the other is a dense border:

    [[D, B], [B', C]]

A matrix is stored as a *strip*: each row holds its entries in its own block, then in the border.
Blocks are padded to one size with unit diagonals, so that numpy can treat them all at once.
"""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, starts


class Arrow:
    """The shape. `child` and `subgroup` are by random effect, and one of the two is NONE."""

    def __init__(self, child: Ints, subgroup: Ints) -> None:
        more_of_children = np.count_nonzero(child != NONE) >= np.count_nonzero(subgroup != NONE)
        owner = child if more_of_children else subgroup
        inside = np.flatnonzero(owner != NONE)
        inside = inside[np.argsort(owner[inside], kind="stable")]
        _, block, sizes = np.unique(owner[inside], return_inverse=True, return_counts=True)
        self.n_blocks, self.width = len(sizes), int(sizes.max(initial=0))
        self.border = self.n_blocks * self.width
        self.n_border = len(owner) - len(inside)
        self.size = self.border + self.n_border

        self.columns = np.zeros(len(owner), np.int64)
        """Where each random effect is in the padded order."""
        self.columns[inside] = block * self.width + np.arange(len(inside)) - starts(sizes)[block]
        self.columns[owner == NONE] = self.border + np.arange(self.n_border)
        self.padding = np.ones(self.size, bool)
        self.padding[self.columns] = False
        in_block = np.tile(np.arange(self.width), self.n_blocks)
        self.places = np.concatenate([in_block, self.width + np.arange(self.n_border)])
        """The strip column of each row's diagonal entry."""

        # Without a border, each block is a problem of its own.
        self.n_parts = 1 if self.n_border else self.n_blocks
        self.parts = np.arange(self.size) // max(self.width, 1) * (self.n_border == 0)

    def zeros(self) -> Floats:
        return np.zeros((self.size, self.width + self.n_border))

    def diagonal(self, strip: Floats) -> Floats:
        return strip[np.arange(self.size), self.places]

    def shifted(self, strip: Floats, shift: Floats) -> Floats:
        """The matrix plus a diagonal one."""
        result = strip.copy()
        result[np.arange(self.size), self.places] += shift
        return result

    def split(self, strip: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of D and B, block by block, and of C."""
        top = strip[: self.border].reshape(self.n_blocks, self.width, self.width + self.n_border)
        return top[:, :, : self.width], top[:, :, self.width :], strip[self.border :, self.width :]

    def pinned(self, strip: Floats, held: Bools) -> Floats:
        """The matrix with the identity's rows and columns for `held` effects and the padding."""
        held = held | self.padding
        result = np.where(held[:, None], 0.0, strip)
        blocks = self.split(result)[0]
        blocks[...] = np.where(held[: self.border].reshape(len(blocks), 1, self.width), 0.0, blocks)
        result[:, self.width :][:, held[self.border :]] = 0.0
        return self.shifted(result, held.astype(float))

    def by_part(self, values: Floats) -> Floats:
        return np.bincount(self.parts, values, self.n_parts).astype(float)

    def largest_by_part(self, values: Floats) -> Floats:
        return np.asarray(values.reshape(self.n_parts, -1).max(axis=1))

    def factor(self, strip: Floats) -> "Factor":
        d, b, c = self.split(strip)
        d_inverse, log_det, definite = _invert(d)
        k = d_inverse @ b
        flat = self.border, self.n_border
        schur = c - b.reshape(flat).T @ k.reshape(flat)
        s_inverse, s_log_det, s_definite = _invert(schur[None])
        if self.n_border:
            definite = s_definite & definite.all()
        return Factor(self, d_inverse, k.reshape(flat), s_inverse[0], log_det + s_log_det, definite)

    def entries(self, strip: Floats) -> tuple[Ints, Ints, Floats]:
        """The entries that are not zero, each pair once, by position among the random effects."""
        effect = np.full(self.size, NONE)
        effect[self.columns] = np.arange(len(self.columns))
        row, place = np.nonzero(strip)
        column = (
            np.where(place < self.width, row - self.places[row], self.border - self.width) + place
        )
        kept = (column >= row) & ~self.padding[row]
        return effect[row[kept]], effect[column[kept]], strip[row[kept], place[kept]]


def _invert(matrices: Floats) -> tuple[Floats, float, Bools]:
    """Inverses, the summed log determinant, and which are positive definite.

    One that is not is replaced by the identity.
    """
    identity = np.eye(matrices.shape[1])
    definite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices = np.where(definite[:, None, None], matrices, identity)
    try:
        roots = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        scale = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2))) + 1e-150
        definite &= np.linalg.eigvalsh(matrices / scale[:, :, None] / scale[:, None])[:, 0] > 1e-12
        roots = np.linalg.cholesky(np.where(definite[:, None, None], matrices, identity))
    inverse_roots = np.linalg.inv(roots)
    log_det = 2.0 * float(np.log(np.diagonal(roots, axis1=1, axis2=2)).sum())
    return inverse_roots.transpose(0, 2, 1) @ inverse_roots, log_det, definite


@dataclass(frozen=True)
class Factor:
    """D^-1, K = D^-1 B, and the inverse of the Schur complement S = C - B' K."""

    arrow: Arrow
    d_inverse: Floats
    k: Floats
    s_inverse: Floats
    log_det: float
    definite: Bools  # by part; the rest means nothing for a part that is not

    def solve(self, right: Floats) -> Floats:
        """For a vector, or for the columns of a matrix."""
        arrow = self.arrow
        columns = right[:, None] if right.ndim == 1 else right
        top, bottom = columns[: arrow.border], columns[arrow.border :]
        bottom = self.s_inverse @ (bottom - self.k.T @ top)
        blocks = self.d_inverse @ top.reshape(arrow.n_blocks, arrow.width, columns.shape[1])
        return np.vstack([blocks.reshape(top.shape) - self.k @ bottom, bottom]).reshape(right.shape)

    def draw(self, normals: Floats) -> Floats:
        """Columns of standard normal numbers, given this matrix's inverse as their covariance."""
        arrow = self.arrow
        top, bottom = normals[: arrow.border], normals[arrow.border :]
        bottom = np.linalg.cholesky(self.s_inverse) @ bottom
        blocks = top.reshape(arrow.n_blocks, arrow.width, normals.shape[1])
        top = (np.linalg.cholesky(self.d_inverse) @ blocks).reshape(top.shape)
        return np.vstack([top - self.k @ bottom, bottom])

    def inverse(self) -> Floats:
        """The entries of the inverse that lie on the arrow, which are all that any term needs."""
        strip = self.arrow.zeros()
        d, b, c = self.arrow.split(strip)
        b[...] = -(self.k @ self.s_inverse).reshape(b.shape)
        d[...] = self.d_inverse - b @ self.k.reshape(b.shape).transpose(0, 2, 1)
        c[...] = self.s_inverse
        return strip
