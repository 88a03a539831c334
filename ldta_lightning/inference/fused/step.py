"""The fused kernel behind the E-step's interface."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.inference.fused import kernel
from ldta_lightning.inference.fused.layout import layout_of, width_for
from ldta_lightning.inference.records import Bags, Inferred, Method
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.prior.distribution import DirichletTree

# This many programs keep a large GPU busy. The number is the same on any, so that the order of the sums is too.
_MOST_PROGRAMS = 2048
_MOST_SCRATCH = 2**27  # In numbers. There are fewer programs where the documents are very long.
# A tile has this many words × slots, which is four numbers for each thread of four warps. More would spill registers.
_TILE_SIZE = 512
_FEWEST_WORDS_IN_A_TILE = 2
_NUMBERS_A_WARP = 128
_MOST_REGISTERS = 255
_BITS_OF_THE_SUMS = 61


def variant(inference: str, num_topics: int) -> dict[str, Any]:
    """Return the constants that the kernel is compiled for."""
    slots = width_for(num_topics)
    return {"IS_VI": inference == "vi", "TILE": max(_FEWEST_WORDS_IN_A_TILE, _TILE_SIZE // slots), "SLOTS": slots}


def compiler_options(constants: dict[str, Any]) -> dict[str, Any]:
    """Without a stated limit the assembler spills a few registers, to fit more programs on a core."""
    warps = constants["TILE"] * constants["SLOTS"] // _NUMBERS_A_WARP
    return {"num_warps": warps, "maxnreg": _MOST_REGISTERS, "enable_fp_fusion": True}


def launch(programs: int, arguments: dict[str, Any]) -> None:
    table = arguments["table"]
    with torch.cuda.device(table.device if table.is_cuda else -1):
        kernel.e_step[(programs,)](**arguments)


class FusedStep:
    """``cvb0`` or ``vi`` on the device of its ``(V, K or more)`` float32 topics. A result never depends on timing."""

    def __init__(self, table: Tensor, prior: DirichletTree) -> None:
        self.table = table
        self.prior = prior
        self._layout = layout_of(prior.tree.parents, table.device)
        self._concentration = prior.concentration.contiguous()
        self._node_totals = prior.sweeps.nodes(self._concentration)

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        """With ``statistics`` the results are on the CPU, where a fit uses them. They come in one transfer, or none."""
        size = bags.num_documents
        tree = self.prior.tree
        self.prior.check_serves(size)
        compiled_for = variant(method.inference, tree.num_topics)
        plan, programs, scratch_size = _plan(bags, compiled_for)
        has_own_priors = bool(self.prior.batch_shape)
        wants_counts = method.wants_counts or statistics is None
        num_digammas = tree.num_branches + len(tree.children)
        if statistics is None:
            rows_of_digammas = 0
        elif has_own_priors:
            rows_of_digammas = size
        else:
            rows_of_digammas = programs
        parts = [size, size, size * tree.num_topics * wants_counts, rows_of_digammas * num_digammas]

        results = self.table.new_zeros(sum(parts))
        expected_counts = self.table.new_zeros(1 if statistics is None else self.table.shape, dtype=torch.int64)
        scale = 1.0 if statistics is None else _scale_for(bags)
        if len(bags.words):
            arguments = {
                "table": self.table.contiguous(),
                "layout": self._layout.table,
                "concentration": self._concentration,
                "node_totals": self._node_totals,
                "plan": torch.from_numpy(plan).to(self.table.device),
                "words": bags.words.to(self.table.device, torch.int32),
                "counts": bags.counts.to(self.table.device, torch.float32),
                "scratch": self.table.new_empty(max(1, scratch_size)),
                "expected_counts": expected_counts,
                "results": results,
                "tol": float(method.tol),
                "min_initial_count": float(method.min_initial_count),
                "sharpness": float(method.sharpness),
                "scale": scale,
                "row_width": self.table.shape[1],
                "num_topics": tree.num_topics,
                "num_groups": tree.num_branches - tree.num_topics,
                "rounds": self._layout.rounds,
                "num_documents": size,
                "max_iter": int(method.max_iter),
                "has_own_priors": int(has_own_priors),
                "has_sums": int(statistics is not None),
                "wants_counts": int(wants_counts),
                "leaves_one_out": int(method.leaves_one_out),
            }
            launch(programs, arguments | compiled_for | compiler_options(compiled_for))

        if statistics is not None:
            statistics.counts.tables_for(size)[0].add_(expected_counts, alpha=1 / scale)
            is_wanted = method.wants_counts or method.wants_scores
            if is_wanted:
                results = results.cpu()
            else:
                results = torch.zeros(len(results), device="cpu", dtype=results.dtype)
        log_evidence, capped, counts, digammas = results.split(parts)
        digammas = digammas.view(rows_of_digammas, num_digammas)
        if statistics is not None:
            statistics.digammas += digammas.numpy().sum(0, dtype=float)
        counts = counts.view(size, tree.num_topics * wants_counts)
        return Inferred(counts, log_evidence, int(capped.sum()), digammas if has_own_priors and statistics else None)


def _plan(bags: Bags, compiled_for: dict[str, Any]) -> tuple[np.ndarray, int, int]:
    """Return the kernel's ``plan``, the number of programs, and the size of their scratch memory.

    The longest documents come first. That evens out the programs' work, and each needs room only for its first.
    """
    offsets = bags.offsets.numpy(force=True).astype(np.int64)
    lengths = np.diff(offsets)
    order = np.argsort(-lengths, kind="stable")
    tiles = -(-lengths[order[:_MOST_PROGRAMS]] // compiled_for["TILE"])
    rooms = tiles * compiled_for["TILE"] * compiled_for["SLOTS"] * (not compiled_for["IS_VI"])
    programs = max(1, int(np.searchsorted(rooms.cumsum(), _MOST_SCRATCH, "right")))
    rooms = rooms[:programs]
    return np.concatenate([offsets, order, rooms.cumsum() - rooms]), programs, int(rooms.sum())


def _scale_for(bags: Bags) -> float:
    """Return the largest power of two by which a batch's tokens can be multiplied and still be added as int64."""
    tokens = float(bags.counts.numpy(force=True).sum(dtype=float))
    return float(2 ** (_BITS_OF_THE_SUMS - math.ceil(math.log2(tokens + 1))))
