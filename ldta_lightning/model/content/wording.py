"""A model's wording: its ratios for the words and any landmarks, and the table that they give a batch."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.covariates.bases import Curve, Levels, Line
from ldta_lightning.data.covariates.content import ContentValues
from ldta_lightning.inference.records import padded, smallest_probability
from ldta_lightning.model.content.ratios import ContentCounts, Ratios
from ldta_lightning.model.content.shrinkage import Shrinkage
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.regression import basis_from, state_of

MOST_CELLS = 2**24
"""A topic has a wording of its own only up to this many values × rows × topics. No table of a batch is larger."""


class Localised(NamedTuple):
    """A batch whose words are the P pairs of a value and a row that it uses, and the ``(P, padded K)`` table of those.

    ``values`` and ``rows`` are ``(P,)``. A missing value is G, and the second half's values follow the first's.
    """

    batch: Batch
    table: Tensor
    values: Tensor
    rows: Tensor


class _Factors(NamedTuple):
    """The ratios of all rows, with a last value for the shared topics, and padded as the topics are."""

    multipliers: Tensor
    exposure: Tensor
    own: Tensor | None


@dataclass(frozen=True, eq=False)
class Wording:
    """``blocks`` has the ratios of the words, and then those of any landmarks."""

    values: ContentValues
    blocks: list[Ratios]

    @property
    def slices(self) -> list[slice]:
        ends = np.cumsum([block.multipliers.shape[1] for block in self.blocks]).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def _converted(self) -> dict[tuple[torch.device, torch.dtype], _Factors]:
        return {}

    def _factors(self, like: Tensor) -> _Factors:
        key = (like.device, like.dtype)
        if key not in self._converted:
            size = len(self.values.names)
            rows = self.slices[-1].stop
            topics = self.blocks[0].scales.shape[1]
            dtype = np.float64 if like.dtype == torch.float64 else np.float32
            multipliers = np.ones((size + 1, rows), dtype)
            exposure = np.ones((rows, padded(topics)), dtype)
            own = None
            for block, part in zip(self.blocks, self.slices, strict=True):
                multipliers[:-1, part] = block.multipliers
                exposure[part, :topics] = block.exposure
                ratios = block.own()
                if ratios is not None:
                    if own is None:
                        own = np.ones((size + 1, *exposure.shape), dtype)
                    own[:-1, part, :topics] = ratios
            if own is not None:
                own *= multipliers[:, :, None]
            with torch.inference_mode(False):
                parts = (
                    None if x is None else torch.from_numpy(x).to(like.device) for x in (multipliers, exposure, own)
                )
                self._converted[key] = _Factors(*parts)  # type: ignore[arg-type]
        return self._converted[key]

    def entries_at_once(self, table: Tensor) -> int | None:
        """Return how many nonzeros a batch may have for its table to stay small, or None for any number."""
        if len(self.values.names) * table.numel() <= MOST_CELLS:
            return None
        return MOST_CELLS // table.shape[1]

    def _table(self, pooled: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return the probabilities of some pairs, given the model's table or its words' part."""
        multipliers, exposure, own = self._factors(pooled)
        shared = pooled / exposure[: len(pooled)]
        parts = [part for part in self.slices if part.stop <= len(pooled)]
        pairs = values * multipliers.shape[1] + rows
        table = shared.index_select(0, rows)
        if own is None:
            table *= multipliers.flatten().index_select(0, pairs)[:, None]
            spare = None
            sums = [multipliers[:, part] @ shared[part] for part in parts]
        else:
            spare = own.flatten(0, 1).index_select(0, pairs)
            table *= spare
            sums = [torch.stack([(of_value[part] * shared[part]).sum(0) for of_value in own]) for part in parts]
        inverses = 1 / torch.cat(sums).clamp(min=smallest_probability(pooled.dtype))
        places = values + len(multipliers) * (rows >= parts[0].stop)
        if table.requires_grad:
            return table * inverses.index_select(0, places)
        return table.mul_(torch.index_select(inverses, 0, places, out=spare))

    def topics_for(self, place: int | None, words: Tensor) -> Tensor:
        """Return the ``(V, padded K)`` topics of one value, or with None the shared ones, from the pooled ``words``."""
        rows = torch.arange(len(words), device=words.device)
        return self._table(words, torch.full_like(rows, len(self.values.names) if place is None else place), rows)

    def localised(self, batch: Batch, pooled: Tensor, halves: np.ndarray | None = None) -> Localised:
        """The batch's words must be rows of ``pooled``. With ``halves``, those count apart."""
        size = len(self.values.names) + 1
        stride = len(pooled)
        places = self.values.places(batch.metadata, batch.num_documents) % size
        if halves is not None:
            places += size * halves
        keys = np.repeat(places * stride, np.diff(batch.offsets.numpy(force=True))) + batch.words.numpy(force=True)
        is_used = np.zeros(2 * size * stride, bool)
        is_used[keys] = is_used[0] = True
        used = np.flatnonzero(is_used)
        numbers = np.empty(len(is_used), np.int32)
        numbers[used] = np.arange(len(used))
        values, rows = (torch.from_numpy(part).to(pooled.device) for part in np.divmod(used, stride))
        words = torch.from_numpy(numbers[keys]).to(batch.words.device)
        of_pairs = batch._replace(words=words, num_words=len(used), landmarks=None)
        return Localised(of_pairs, self._table(pooled, values % size, rows), values, rows)

    def state(self) -> Stored:
        def plain(block: Ratios) -> Stored:
            arrays = *block.counts, block.multipliers, block.scales, block.dispersion
            return {
                "arrays": [None if array is None else torch.from_numpy(array) for array in arrays],
                "shrinkages": [shrinkage and list(shrinkage) for shrinkage in (block.shrinkage, block.own_shrinkage)],
            }

        return vars(self.values) | {"basis": state_of(self.values.basis), "blocks": list(map(plain, self.blocks))}

    @classmethod
    def from_state(cls, state: Stored) -> "Wording":
        def block(plain: Stored) -> Ratios:
            *counts, multipliers, scales, dispersion = (
                None if stored is None else stored.cpu().numpy() for stored in plain["arrays"]
            )
            shrinkages = (None if stored is None else Shrinkage(*map(float, stored)) for stored in plain["shrinkages"])
            return Ratios(ContentCounts(*counts), multipliers, scales, dispersion, *shrinkages)  # type: ignore[arg-type]

        basis = basis_from(*state["basis"])
        names = [str(name) for name in state["names"]]
        if not isinstance(basis, Levels | Line | Curve):
            raise LDTAError("the stored model is damaged: its content is neither a category nor a quantity.")
        values = ContentValues(str(state["column"]), basis, names, [float(edge) for edge in state["edges"]])
        return cls(values, list(map(block, state["blocks"])))

    def check(self, num_topics: int, sizes: list[int]) -> None:
        """``sizes`` has the numbers of the model's words and of any landmarks."""
        size = len(self.values.names)
        basis = self.values.basis
        is_sound = size == (len(basis.levels) if isinstance(basis, Levels) else len(self.values.edges) + 1)
        is_sound &= len(sizes) == len(self.blocks)
        for block, rows in zip(self.blocks, sizes, strict=False):
            arrays = block.dispersion, block.multipliers, block.scales, *block.counts[: 3 if block.own_shrinkage else 2]
            shapes = [(rows,)] + [(size, rows), (size, num_topics)] * 2 + [(size, rows, num_topics)]
            is_sound = is_sound and all(
                array is not None
                and array.shape == shape
                and array.dtype.kind == "f"
                and 0 <= array.min() <= array.max() < 1e30
                for array, shape in zip(arrays, shapes, strict=False)
            )
            is_sound = (
                is_sound and min(block.multipliers.min(), block.dispersion.min()) > 0 and block.scales.sum(0).min() > 0
            )
            for shrinkage in filter(None, (block.shrinkage, block.own_shrinkage)):
                is_sound &= (
                    0 < shrinkage.pseudo_count < 1e30
                    and 0 <= shrinkage.borrowing <= 1
                    and 0 <= shrinkage.threshold < 1e30
                )
        if not is_sound:
            raise LDTAError("the stored model is damaged: its wording does not fit its topics.")

    def __getstate__(self) -> Stored:
        return {"values": self.values, "blocks": self.blocks}
