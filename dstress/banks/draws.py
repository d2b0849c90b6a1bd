"""Each bank's shocks in a study. They depend only on the seed, the bank's name and the draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dstress._types import Floats, Ints
from dstress.banks.law import SHOCKS, at_scores
from dstress.banks.model import BankModel
from dstress.factors.streams import Stream

_BLOCK = 2048  # draws that one stream gives; part of the definition of the streams


@dataclass(frozen=True)
class Scores:
    """The source of the banks' normal scores."""

    seed: int
    common: list[list[float]]  # lower triangular roots, so that losses need only the first stream
    own: list[list[float]]

    @classmethod
    def of(cls, model: BankModel, seed: int) -> "Scores":
        """For a study with this seed."""
        parts, little = (
            (model.description.common, model.description.own),
            1e-8 * np.eye(len(SHOCKS)),
        )
        return cls(seed, *(np.linalg.cholesky(part + little).tolist() for part in parts))

    def draw(self, banks: Sequence[str], draws: Ints, shocks: int = len(SHOCKS)) -> Floats:
        """The first so many scores, over (shock, bank, draw)."""
        blocks, place = np.unique(draws // _BLOCK, return_inverse=True)
        place = place * _BLOCK + draws % _BLOCK

        def mixed(root: list[list[float]], *name: str) -> Floats:
            streams = [Stream(self.seed, block, *name) for block in blocks.tolist()]
            normals = np.hstack([s.normal(shocks * _BLOCK).reshape(shocks, -1) for s in streams])
            normals = normals[:, place]
            return np.array(
                [sum(root[i][j] * normals[j] for j in range(i + 1)) for i in range(shocks)]
            )

        own = np.stack([mixed(self.own, "own shock", bank) for bank in banks], axis=1)
        return own + mixed(self.common, "common shock")[:, None]


@dataclass(frozen=True)
class LossShocks:
    """What multiplies the losses that the kernels give."""

    scores: Scores
    banks: list[str]
    means: Floats  # (quarter, bank)
    tables: Floats  # these three as `BankModel.loss_shocks` gives them
    classes: Ints
    shares: Floats

    def of(self, banks: slice | Ints) -> "LossShocks":
        """The same for some of the banks."""
        names = np.array(self.banks, object)[banks].tolist()
        classes, shares = self.classes[banks], self.shares[banks]
        return replace(
            self, banks=names, means=self.means[:, banks], classes=classes, shares=shares
        )

    def factors(self, draws: Ints) -> Floats:
        """Over (quarter, bank, draw)."""
        scores = self.scores.draw(self.banks, draws, 1)[0]
        found = np.empty((len(self.means), *scores.shape))
        for bank, own in enumerate(self.classes):
            shock = self.shares[bank] * at_scores(self.tables[own], scores[bank])
            found[:, bank] = self.means[:, bank, None] * (1 + shock)
        return found
