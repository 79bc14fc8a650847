"""The weights that link units and levels, as normal equations for the levels."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from xtspj_cli.arrays import Array, unit_sums
from xtspj_cli.panel.own_effects import block_inverse, block_sums
from xtspj_cli.panel.packs import spans
from xtspj_cli.panel.structure import Part
from xtspj_cli.parallel.shards import total


class Links:
    """A part's share of the levels' normal equations, with the units' effects eliminated.

    Arrays over units have an axis for each unit's own effects, of length one without slopes.
    """

    def __init__(self, part: Part, weights: Sequence[Array]) -> None:
        self._tiles, self._small, self._large = part.tiles, part.small, part.large
        if part.tiles[0].slopes is None:
            by_effect = [weights]
            masses = np.concatenate(list(map(unit_sums, weights)))
            self._inverses = 1 / np.maximum(masses, 1e-300)[None, None]
        else:
            bases = [tile.basis.columns for tile in part.tiles]
            weighted = [basis * each for basis, each in zip(bases, weights, strict=True)]
            by_effect = list(zip(*weighted, strict=True))
            self._inverses = block_inverse(
                np.concatenate(list(map(block_sums, weighted, bases)), -1)
            )
        dense = [part.dense_links(cells) for cells in by_effect]
        self._shares = self._fitted(dense)
        self._sparse = [
            [part.sparse_links(n, cells) for n in part.large.firsts] for cells in by_effect
        ]
        self._transposed = [[links.T for links in each] for each in self._sparse]
        among = list(part.crossings(part.large, part.large, weights))
        self._crossings = [*among, *(each.T for each in among)]

        ones = np.ones(len(self._inverses[0, 0]))
        self.small_weights = dense[0] @ ones
        self.large_weights = sum(
            (each @ ones for each in self._transposed[0]), np.zeros(part.large.size)
        )
        self.among_small = np.diag(self.small_weights)
        self.across = np.zeros((part.small.size, part.large.size))
        for links, shares, others in zip(dense, self._shares, self._transposed, strict=True):
            self.among_small -= np.dot(links, shares.T)
            for each in others if part.small.size else ():
                self.across -= (each @ shares.T).T
        for each in part.crossings(part.small, part.small, weights):
            self.among_small += each.toarray() + each.toarray().T
        for each in part.crossings(part.small, part.large, weights):
            self.across += each.toarray()
        # About what the intercepts take from the large sets' diagonal.
        self.taken = np.zeros(part.large.size)
        scale = self._inverses[0, 0] if len(dense) == 1 else 0 * ones
        for each in self._transposed[0]:
            squared = sparse.csc_array((each.data**2, each.indices, each.indptr), each.shape)
            self.taken += squared @ scale

    def _fitted(self, sums: Sequence[Array], axis: tuple[slice | None, ...] = ()) -> list[Array]:
        """The units' own effects, from their sums."""
        return [
            total(
                each * inverse[(slice(None), *axis)]
                for each, inverse in zip(sums, row, strict=True)
            )
            for row in self._inverses
        ]

    def _large_means(self, effects: Array) -> list[Array]:
        return self._fitted(
            [total(each @ effects for each in own) for own in self._sparse], (None,)
        )

    def unit_means(self, effects: Array) -> list[Array]:
        """For each tile, the units' own fit of these: columns, by effects if several, by units."""
        means = [np.dot(effects[:, self._small.positions], shares) for shares in self._shares]
        if self._large.size:
            large = self._large_means(np.ascontiguousarray(effects[:, self._large.positions].T))
            means = [small + each.T for small, each in zip(means, large, strict=True)]
        whole = means[0] if self._tiles[0].slopes is None else np.stack(means, axis=1)
        return [whole[..., place] for place in spans(self._tiles)]

    def off_diagonal(self, effects: Array) -> Array:
        """The large sets' matrix, less their weights, times levels by columns."""
        pairs = zip(self._transposed, self._large_means(effects), strict=True)
        image: Array = -total(each @ means for own, means in pairs for each in own)
        for each in self._crossings:
            image += each @ effects
        return image
