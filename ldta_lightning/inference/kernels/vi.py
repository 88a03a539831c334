"""The variational E-step, a document at a time, with the topics across the lanes.

The responsibilities are never stored. With weights w = exp E[log θ], an iteration is two products with the
document's rows of φ, made a run of words at a time while those rows are in the cache:

    z_v = Σ_k φ_vk w_k        n_k = w_k Σ_v φ_vk counts_v / z_v
"""

from typing import Any

from ldta_lightning.inference.kernels.compiling import inlined, kernel
from ldta_lightning.inference.kernels.simd import Traced, lanewise
from ldta_lightning.inference.kernels.slots import PARENT, sum_up, table_row, vectors_for
from ldta_lightning.inference.kernels.vectors import (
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
    scalars,
    total,
    totals,
    vectors,
)
from ldta_lightning.inference.records import LANES

RUN = 32
"""Words whose rows are used for both products before the next are fetched."""
PANEL = 8
"""Vectors of a row that are held in registers. The products are compiled for each width up to it."""


def scratch_size(width: int, longest: int) -> int:
    """Scalars of working memory for documents of up to ``longest`` distinct words."""
    return 4 * width + 2 * (longest + 2 * LANES) + RUN


@lanewise
def _add_dots(z: Traced, topics: Traced, starts: Traced, length: Traced, weights: Traced, panel: Traced) -> None:
    """z_v += Σ_k φ_vk w_k over a panel."""
    for width in panel.cases(range(1, PANEL + 1)):
        held = [weights[j] for j in range(width)]
        for first in length.steps(LANES):
            rows = [topics.at(starts.at(first)[i]) for i in range(LANES)]
            dots = [sum((row[j] * held[j] for j in range(1, width)), row[0] * held[0]) for row in rows]
            vectors(z.at(first))[0] += totals(dots)


@lanewise
def _add_rows(sums: Traced, topics: Traced, starts: Traced, length: Traced, ratios: Traced, panel: Traced) -> None:
    """sums_k += Σ_v φ_vk ratio_v over a panel. A narrow one has several sets of sums, so that additions overlap."""
    for width in panel.cases(range(1, PANEL + 1)):
        sets = [[sums[0].like(0).register() for _ in range(width)] for _ in range(min(4, -(-8 // width)))]
        for first in length.steps(4):
            for i in range(4):
                row, ratio = topics.at(starts.at(first)[i]), ratios.at(first)[i]
                for j, partial in enumerate(sets[i % len(sets)]):
                    partial[0] += row[j] * ratio
        for j in range(width):
            sums[j] = sum((partials[j][0] for partials in sets), sums[j])


@inlined
def _set_weights(weights: Any, logs: Any, n: Any, prior: Any, table: Any, sizes: Any, lowest: float) -> None:
    """exp E[log θ] under the posterior with topic counts ``n``, up to a factor that keeps it in range."""
    topics, groups, steps = sizes
    leaves, nodes = vectors_for(topics), vectors_for(groups + 1)
    for j in range(leaves):
        weights[j], rest = digamma_parts(prior[j] + n[j])
        logs[j] = 0 - rest
    if groups:
        sum_up(scalars(n), table, steps)
        for j in range(leaves, leaves + vectors_for(groups)):
            branch, node = digamma_parts(prior[j] + n[j]), digamma_parts(prior[j + nodes] + n[j])
            logs[j] = log(branch[0] / node[0]) + (node[1] - branch[1])
        parent, path = table_row(table, PARENT), scalars(at(logs, leaves))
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


@kernel
def e_step(
    offsets: Any,
    words: Any,
    word_counts: Any,
    word_topics: Any,
    prior_slots: Any,
    table: Any,
    sizes: Any,
    max_iter: int,
    tol: float,
    lowest: float,
    project: bool,
    scratch: Any,
    row_starts: Any,
    topic_counts: Any,
    log_evidence: Any,
    expected_counts: Any,
    rises: Any,
    first: int,
    last: int,
) -> int:
    """Infer documents ``first`` to ``last``; see ``KernelStep`` for the arguments. Gives how many hit the cap."""
    num_topics, groups, steps = sizes
    leaves, nodes = vectors_for(num_topics), vectors_for(groups + 1)
    width = leaves + 2 * nodes
    topics, prior, expected, starts = (
        vectors(word_topics),
        vectors(prior_slots),
        vectors(expected_counts),
        scalars(row_starts),
    )
    n = vectors(scratch)
    logs, weights, sums = at(n, width), at(n, 2 * width), at(n, 3 * width)
    counts = scalars(at(n, 4 * width))
    zero = filled(prior[0], 0)
    capped = 0

    for document in range(first, last):
        begin, length = offsets[document], offsets[document + 1] - offsets[document]
        # Whole vectors of words: a padding word has no count.
        tokens = 0.0
        for i in range(length):
            starts[i], counts[i] = at(scalars(words), begin)[i] * leaves, at(scalars(word_counts), begin)[i]
            tokens += counts[i]
        if tokens == 0:
            continue
        for i in range(length, length + LANES):
            starts[i], counts[i] = starts[0], 0
        ratios = at(counts, (vectors_for(length) + 1) * LANES)
        for j in range(width):
            n[j] = zero
        for k in range(num_topics):
            scalars(n)[k] = tokens / num_topics

        fetched, end_of_next = begin + length, offsets[min(document + 2, last)]
        capped += 1
        for _ in range(max_iter):
            _set_weights(weights, logs, n, prior, table, sizes, lowest)
            for j in range(leaves):
                sums[j] = zero
            for word in range(0, length, RUN):
                run, rows, z = min(RUN, length - word), at(starts, word), vectors(at(ratios, word))
                # A little at a time, so that the next document's rows arrive while this one is computed.
                for _ in range(min(run // 4 + 1, end_of_next - fetched)):
                    start = scalars(words)[fetched] * leaves
                    for j in range(0, leaves + 1, 2):
                        prefetch(at(topics, start + j))
                        prefetch(at(expected, start + j))
                    fetched += 1
                for j in range(RUN // LANES):
                    z[j] = zero
                for j in range(0, leaves, PANEL):
                    _add_dots(scalars(z), at(topics, j), rows, run, at(weights, j), min(PANEL, leaves - j))
                for j in range(vectors_for(run)):
                    z[j] = vectors(at(counts, word))[j] / z[j]
                for j in range(0, leaves, PANEL):
                    _add_rows(at(sums, j), at(topics, j), rows, run, scalars(z), min(PANEL, leaves - j))
            change = zero
            for j in range(leaves):
                change += absolute(sums[j] * weights[j] - n[j])
                n[j] = sums[j] * weights[j]
            if total(change) < tol * tokens:
                capped -= 1
                break

        # The bound is Σ counts·log z − Σ n·log w + log g(ξ + n) − log g(ξ).
        sum_up(scalars(n), table, steps)
        for j in range(leaves, leaves + nodes):
            n[j + nodes] = n[j]
        scalars(at(n, leaves + nodes))[groups] = tokens
        for i in range(length, length + LANES):
            ratios[i] = 1
        bound = zero
        for j in range(vectors_for(length)):
            bound += vectors(counts)[j] * log(maximum(vectors(counts)[j] / vectors(ratios)[j], 1e-36))
        for j in range(leaves):
            bound += lgamma_difference(prior[j], n[j]) - n[j] * log(weights[j])
            vectors(topic_counts)[document * leaves + j] = n[j]
        for j in range(leaves, leaves + nodes):
            bound += lgamma_difference(prior[j], n[j]) - lgamma_difference(prior[j + nodes], n[j + nodes])
        log_evidence[document] = total(bound)

        if len(expected_counts):
            for i in range(length):
                row, target, ratio = at(topics, starts[i]), at(expected, starts[i]), ratios[i]
                for j in range(leaves):
                    target[j] += row[j] * (ratio * weights[j])
            for j in range(width):
                sums[j] = digamma_difference(prior[j], n[j])
            for slot in range(width * LANES):
                scalars(rises)[slot] += scalars(sums)[slot]
    return capped
