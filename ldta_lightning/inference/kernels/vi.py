"""The variational E-step, a document at a time, with the topics across the lanes.

The responsibilities are never stored. With weights w = exp E[log θ], an iteration is two products with the
document's rows of φ, made a run of words at a time while those rows are in the cache:

    z_v = Σ_k φ_vk w_k        n_k = w_k Σ_v φ_vk counts_v / z_v
"""

import numpy as np

from ldta_lightning.inference.kernels.arguments import KernelBatch, KernelMethod, KernelModel, KernelOutputs, Scratch
from ldta_lightning.inference.kernels.compiling import inlined, kernel
from ldta_lightning.inference.kernels.simd import Traced, lanewise
from ldta_lightning.inference.kernels.slots import PARENT, Sizes, sum_up, table_row, vectors_for
from ldta_lightning.inference.kernels.vectors import (
    Memory,
    absolute,
    at,
    digamma_difference,
    digamma_parts,
    exp,
    filled,
    largest,
    lgamma_difference,
    log,
    maximum,
    prefetch,
    row_stride,
    scalars,
    total,
    totals,
    vectors,
)
from ldta_lightning.inference.records import LANES
from ldta_lightning.inference.sites import TINY

RUN = 32
"""The rows of this many words are used for both products before the next are fetched."""
PANEL = 8
"""This many vectors of a row are held in registers. The products are compiled for each width up to it."""


def scratch_sizes(width: int, longest: int) -> tuple[int, int]:
    """Return the numbers and the integers that a thread needs for documents of up to ``longest`` distinct words."""
    return 5 * width + 2 * (longest + 2 * LANES) + RUN, longest + LANES


@lanewise
def _add_dots(z: Traced, topics: Traced, starts: Traced, length: Traced, weights: Traced, panel: Traced) -> None:
    """Compute z_v += Σ_k φ_vk w_k over a panel."""
    for width in panel.cases(range(1, PANEL + 1)):
        held = [weights[j] for j in range(width)]
        for first in length.steps(LANES):
            rows = [topics.at(starts.at(first)[i]) for i in range(LANES)]
            dots = [sum((row[j] * held[j] for j in range(1, width)), row[0] * held[0]) for row in rows]
            vectors(z.at(first))[0] += totals(dots)


@lanewise
def _add_rows(sums: Traced, topics: Traced, starts: Traced, length: Traced, ratios: Traced, panel: Traced) -> None:
    """Compute sums_k += Σ_v φ_vk ratio_v over a panel.

    A narrow one has several sets of sums, so that additions overlap.
    """
    for width in panel.cases(range(1, PANEL + 1)):
        sets = [[sums[0].like(0).register() for _ in range(width)] for _ in range(min(4, -(-8 // width)))]
        for first in length.steps(4):
            for i in range(4):
                row = topics.at(starts.at(first)[i])
                ratio = ratios.at(first)[i]
                for j, partial in enumerate(sets[i % len(sets)]):
                    partial[0] += row[j] * ratio
        for j in range(width):
            sums[j] = sum((partials[j][0] for partials in sets), sums[j])


@inlined
def _set_weights(
    weights: Memory, logs: Memory, n: Memory, prior: Memory, table: np.ndarray, sizes: Sizes, lowest: float
) -> None:
    """Set exp E[log θ] under the posterior with topic counts ``n``, up to a factor that keeps it in range."""
    topics, groups, steps = sizes
    leaves = vectors_for(topics)
    nodes = vectors_for(groups + 1)
    for j in range(leaves):
        weights[j], rest = digamma_parts(prior[j] + n[j])
        logs[j] = 0 - rest
    if groups:
        sum_up(scalars(n), table, steps)
        for j in range(leaves, leaves + vectors_for(groups)):
            branch = digamma_parts(prior[j] + n[j])
            node = digamma_parts(prior[j + nodes] + n[j])
            logs[j] = log(branch[0] / node[0]) + (node[1] - branch[1])
        parent = table_row(table, PARENT)
        path = scalars(at(logs, leaves))
        path[groups] = 0
        running = path[groups]
        for s in range(groups - 1, -1, -1):
            above = parent[leaves * LANES + s]
            running = path[s] + (running if above == s + 1 else path[above])
            path[s] = running
        for k in range(topics):
            scalars(logs)[k] += path[parent[k]]
    top = logs[0]
    for j in range(1, leaves):
        top = maximum(top, logs[j])
    peak = largest(top)
    for j in range(leaves):
        weights[j] *= exp(maximum(logs[j] - peak, lowest))


@inlined
def _sharpen(n: Memory, leaves: int, tokens: float, rules: KernelMethod) -> None:
    """Raise the topic counts to the power ``sharpness``, and scale them to the document's tokens."""
    top = filled(n[0], TINY)
    for j in range(leaves):
        top = maximum(top, n[j])
    inverse = 1 / filled(top, largest(top))
    sums = filled(top, 0)
    for j in range(leaves):
        n[j] = exp(maximum(rules.sharpness * log(maximum(n[j] * inverse, TINY)), rules.lowest_log_weight))
        sums += n[j]
    scale = tokens / total(sums)
    for j in range(leaves):
        n[j] *= scale


@inlined
def _bound(
    counts: Memory, ratios: Memory, length: int, weights: Memory, n: Memory, prior: Memory, sizes: Sizes
) -> float:
    """Return Σ counts·log z − Σ n·log w + log g(ξ ⊕ n) − log g(ξ), where ``ratios`` are counts / z."""
    leaves = vectors_for(sizes[0])
    nodes = vectors_for(sizes[1] + 1)
    for i in range(length, length + LANES):
        ratios[i] = 1
    bound = filled(n[0], 0)
    for j in range(vectors_for(length)):
        z = vectors(counts)[j] / vectors(ratios)[j]
        bound += vectors(counts)[j] * log(maximum(z, TINY))
    for j in range(leaves):
        bound += lgamma_difference(prior[j], n[j]) - n[j] * log(weights[j])
    for j in range(leaves, leaves + nodes):
        bound += lgamma_difference(prior[j], n[j]) - lgamma_difference(prior[j + nodes], n[j + nodes])
    return total(bound)


@kernel
def e_step(
    documents: KernelBatch,
    model: KernelModel,
    rules: KernelMethod,
    scratch: Scratch,
    results: KernelOutputs,
    first: int,
    last: int,
) -> int:
    """Infer documents ``first`` to ``last``, and give how many of them hit the cap."""
    num_topics, groups, steps = model.sizes
    leaves = vectors_for(num_topics)
    nodes = vectors_for(groups + 1)
    width = leaves + 2 * nodes
    offsets = documents.offsets
    words = scalars(documents.words)
    topics = vectors(model.topics)
    expected = vectors(results.expected_counts)
    starts = scalars(scratch.row_starts)
    n = vectors(scratch.numbers)
    logs = at(n, width)
    weights = at(n, 2 * width)
    sums = at(n, 3 * width)
    first_weights = at(n, 4 * width)
    counts = scalars(at(n, 5 * width))
    wants_topic_counts = rules.wants_scores or len(results.topic_counts) > 0
    known_start = -1.0  # The initial count for which first_weights hold
    zero = filled(topics[0], 0)
    capped = 0

    for document in range(first, last):
        prior = at(vectors(model.prior), document * row_stride(model.prior))
        begin = offsets[document]
        length = offsets[document + 1] - begin
        tokens = 0.0
        for i in range(length):
            starts[i] = words[begin + i] * leaves
            counts[i] = scalars(documents.counts)[begin + i]
            tokens += counts[i]
        if tokens == 0:
            continue
        # Whole vectors of words: a padding word has no count.
        for i in range(length, length + LANES):
            starts[i] = starts[0]
            counts[i] = 0
        ratios = at(counts, (vectors_for(length) + 1) * LANES)
        for j in range(width):
            n[j] = zero
        start = max(tokens / num_topics, rules.min_initial_count)
        for k in range(num_topics):
            scalars(n)[k] = start
        # Short documents all start alike, so that under one prior their first weights are the same.
        if start != known_start or len(model.prior) > 1:
            _set_weights(first_weights, logs, n, prior, model.table, model.sizes, rules.lowest_log_weight)
            known_start = start

        fetched = begin + length
        end_of_next = offsets[min(document + 2, last)]
        capped += 1
        for iteration in range(rules.max_iter):
            if iteration == 1 and rules.sharpness != 1:
                _sharpen(n, leaves, tokens, rules)
            if iteration:
                _set_weights(weights, logs, n, prior, model.table, model.sizes, rules.lowest_log_weight)
            else:
                for j in range(leaves):
                    weights[j] = first_weights[j]
            # The expected counts need only the last iteration's weights and ratios.
            needs_sums = wants_topic_counts or iteration + 1 < rules.max_iter
            for j in range(leaves):
                sums[j] = zero
            for word in range(0, length, RUN):
                run = min(RUN, length - word)
                rows = at(starts, word)
                z = vectors(at(ratios, word))
                # A little at a time, so that the next document's rows arrive while this one is computed.
                for _ in range(min(run // 4 + 1, end_of_next - fetched)):
                    row_start = words[fetched] * leaves
                    for j in range(0, leaves + 1, 2):
                        prefetch(at(topics, row_start + j))
                        prefetch(at(expected, row_start + j))
                    fetched += 1
                for j in range(RUN // LANES):
                    z[j] = zero
                for j in range(0, leaves, PANEL):
                    _add_dots(scalars(z), at(topics, j), rows, run, at(weights, j), min(PANEL, leaves - j))
                for j in range(vectors_for(run)):
                    z[j] = vectors(at(counts, word))[j] / z[j]
                if needs_sums:
                    for j in range(0, leaves, PANEL):
                        _add_rows(at(sums, j), at(topics, j), rows, run, scalars(z), min(PANEL, leaves - j))
            if not needs_sums:
                break
            change = zero
            for j in range(leaves):
                change += absolute(sums[j] * weights[j] - n[j])
                n[j] = sums[j] * weights[j]
            if total(change) < rules.tol * tokens:
                capped -= 1
                break

        sum_up(scalars(n), model.table, steps)
        for j in range(leaves, leaves + nodes):
            n[j + nodes] = n[j]
        scalars(at(n, leaves + nodes))[groups] = tokens
        for j in range(leaves if len(results.topic_counts) else 0):
            vectors(results.topic_counts)[document * leaves + j] = n[j]
        if rules.wants_scores:
            results.log_evidence[document] = _bound(counts, ratios, length, weights, n, prior, model.sizes)

        if len(results.expected_counts):
            for i in range(length):
                row = at(topics, starts[i])
                target = at(expected, starts[i])
                ratio = ratios[i]
                for j in range(leaves):
                    target[j] += row[j] * (ratio * weights[j])
        if len(results.expected_counts) and rules.wants_scores:
            for j in range(width):
                sums[j] = digamma_difference(prior[j], n[j])
            for slot in range(width * LANES):
                scalars(results.digammas)[slot] += scalars(sums)[slot]
            for j in range(width if len(results.document_digammas) else 0):
                vectors(results.document_digammas)[document * width + j] = sums[j]
    return capped
