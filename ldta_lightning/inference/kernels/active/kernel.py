"""The kernel that takes documents through the three stages."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.inference.kernels.active import choosing, counting, iterating
from ldta_lightning.inference.kernels.active.counting import QUANTA, Lists
from ldta_lightning.inference.kernels.active.memory import DocumentWords, lay_out
from ldta_lightning.inference.kernels.arguments import KernelBatch, KernelMethod, KernelModel, KernelOutputs, Scratch
from ldta_lightning.inference.kernels.compiling import kernel
from ldta_lightning.inference.kernels.slots import vectors_for
from ldta_lightning.inference.kernels.vectors import at, scalars, take_a_number, vectors
from ldta_lightning.inference.records import LANES

MAX_ENTRIES_PER_NONZERO = QUANTA + 2
_NO_LISTS = Lists(np.empty(0, np.int32), np.empty(0, np.int64))


class Queue(NamedTuple):
    """Runs of documents, which the threads take as they come free. Each run has its own row of digammas."""

    edges: np.ndarray
    next: np.ndarray  # (1,): the next run to take


def e_step(
    documents: KernelBatch,
    model: KernelModel,
    rules: KernelMethod,
    scratch: Scratch,
    results: KernelOutputs,
    first: int,
    last: int,
) -> int:
    """Infer one run of documents, and add their counts to the table in ``results``, as the dense kernels do."""
    queue = Queue(np.array([first, last], np.int64), np.zeros(1, np.int64))
    return int(infer_runs(documents, model, rules, scratch, results, _NO_LISTS, queue))


@kernel
def infer_runs(
    documents: KernelBatch,
    model: KernelModel,
    rules: KernelMethod,
    scratch: Scratch,
    results: KernelOutputs,
    lists: Lists,
    queue: Queue,
) -> int:
    """Infer runs of documents until none is left, and give how many of them hit the cap.

    Their counts are added to the table in ``results``. If that is empty, they are written to ``lists``.
    """
    leaves = vectors_for(model.sizes[0])
    width = model.prior.shape[1]
    table = results.expected_counts
    capped = 0
    for _ in range(len(queue.edges)):
        run = take_a_number(scalars(queue.next))
        if run >= len(queue.edges) - 1:
            break
        written = documents.offsets[queue.edges[run]] * MAX_ENTRIES_PER_NONZERO
        for number in range(queue.edges[run], queue.edges[run + 1]):
            first = documents.offsets[number]
            length = documents.offsets[number + 1] - first
            prior = at(scalars(model.prior), number * width if len(model.prior) > 1 else 0)
            room = vectors_for(length) * LANES
            starts, counts, rests, whole, active = lay_out(scratch.numbers, scratch.row_starts, prior, width, room)
            tokens = 0.0
            for i in range(room):
                starts[i] = scalars(documents.words)[first + min(i, length - 1)] * leaves
                if i < length:
                    scalars(counts)[i] = scalars(documents.counts)[first + i]
                else:
                    scalars(counts)[i] = 0
                tokens += scalars(counts)[i]
            if tokens == 0:
                if not len(table):
                    for i in range(2 * first, 2 * (first + length)):
                        scalars(lists.stretches)[i] = 0
                continue
            words = DocumentWords(length, tokens, starts, counts, rests)

            choosing.estimate_counts(words, whole, model)
            size = choosing.choose_topics(words, whole, active, model)
            root = choosing.choose_nodes(size, whole, active, model)
            choosing.gather(size, root, words, whole, active, model)
            capped += not iterating.converge(size, root, words, active, rules)
            score, written = counting.count(size, root, words, whole, active, model, table, lists, first, written)
            results.log_evidence[number] = score

            for j in range(leaves if len(results.topic_counts) else 0):
                vectors(results.topic_counts)[number * leaves + j] = vectors(whole.n)[j]
            values = vectors(whole.weights)
            counting.set_digammas(values, tokens, whole, model, rules.lowest_log_weight)
            sums = at(scalars(results.digammas), run * results.digammas.shape[1])
            for slot in range(width):
                sums[slot] += scalars(values)[slot]
            for j in range(width // LANES if len(results.document_digammas) else 0):
                vectors(results.document_digammas)[number * (width // LANES) + j] = values[j]
    return capped
