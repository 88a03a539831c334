"""The variational E-step, a document at a time, with the topics across the lanes.

The responsibilities are never stored. With weights w = exp E[log θ], an iteration is two products with the
document's rows of φ, made eight words at a time while those rows are in the cache:

    z_v = Σ_k φ_vk w_k        n_k = w_k Σ_v φ_vk counts_v / z_v
"""

from typing import Any

from ldta_lightning.inference.kernels.compiling import inlined, kernel
from ldta_lightning.inference.kernels.simd import Traced, lanewise
from ldta_lightning.inference.kernels.slots import PARENT, sum_up, table_row, vectors_for
from ldta_lightning.inference.kernels.vectors import (
    absolute,
    at,
    digamma,
    digamma_rise,
    exp,
    filled,
    largest,
    lgamma_rise,
    log,
    maximum,
    scalars,
    total,
    totals,
    vectors,
)
from ldta_lightning.inference.state import LANES

BLOCK = 8


def scratch_size(width: int, longest: int) -> int:
    """Scalars of working memory for documents of up to ``longest`` distinct words."""
    return 4 * width + 2 * (longest + 2 * LANES)


@lanewise
def _rows(topics: Traced, starts: Traced) -> list[Traced]:
    return [topics.at(starts[i]) for i in range(BLOCK)]


@lanewise
def _products(rows: list[Traced], weights: Traced) -> list[Traced]:
    return [row[0] * weights[0] for row in rows]


@lanewise
def _add_products(sums: list[Traced], rows: list[Traced], weights: Traced, j: Traced) -> list[Traced]:
    return [partial + row[j] * weights[j] for partial, row in zip(sums, rows, strict=True)]


@lanewise
def _broadcast(values: Traced, like: Traced) -> list[Traced]:
    return [like.like(values[i]) for i in range(BLOCK)]


@lanewise
def _combine(start: Traced, rows: list[Traced], factors: list[Traced], j: Traced) -> Traced:
    """start + Σ factor·row, in two chains so that the additions overlap."""
    terms = [factor * row[j] for factor, row in zip(factors, rows, strict=True)]
    return sum(terms[2::2], terms[0]) + sum(terms[1::2], start)


@inlined
def _set_weights(weights: Any, logs: Any, n: Any, prior: Any, table: Any, sizes: Any, lowest: float) -> None:
    """exp E[log θ] under the posterior with topic counts ``n``, scaled so that the largest is one."""
    topics, groups, steps = sizes
    leaves, nodes = vectors_for(topics), vectors_for(groups + 1)
    for j in range(leaves):
        logs[j] = digamma(prior[j] + n[j])
    if groups:
        sum_up(scalars(n), table, steps)
        for j in range(leaves, leaves + vectors_for(groups)):
            logs[j] = digamma(prior[j] + n[j]) - digamma(prior[j + nodes] + n[j])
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
        logs[j] = maximum(logs[j] - peak, lowest)
        weights[j] = exp(logs[j])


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
        # Whole blocks: a padding word has no count.
        tokens = 0.0
        for i in range(length):
            starts[i], counts[i] = at(scalars(words), begin)[i] * leaves, at(scalars(word_counts), begin)[i]
            tokens += counts[i]
        if tokens == 0:
            continue
        for i in range(length, length + LANES):
            starts[i], counts[i] = starts[0], 0
        blocks = (length + BLOCK - 1) // BLOCK
        ratios = at(counts, length + LANES)
        for j in range(width):
            n[j] = zero
        for k in range(num_topics):
            scalars(n)[k] = tokens / num_topics

        capped += 1
        for _ in range(max_iter):
            _set_weights(weights, logs, n, prior, table, sizes, lowest)
            for j in range(leaves):
                sums[j] = zero
            for block in range(blocks):
                rows = _rows(topics, at(starts, block * BLOCK))
                z = _products(rows, weights)
                for j in range(1, leaves):
                    z = _add_products(z, rows, weights, j)
                vectors(at(ratios, block * BLOCK))[0] = vectors(at(counts, block * BLOCK))[0] / totals(z)
                factors = _broadcast(at(ratios, block * BLOCK), zero)
                for j in range(leaves):
                    sums[j] = _combine(sums[j], rows, factors, j)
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
            bound += lgamma_rise(prior[j], n[j]) - n[j] * logs[j]
            vectors(topic_counts)[document * leaves + j] = n[j]
        for j in range(leaves, leaves + nodes):
            bound += lgamma_rise(prior[j], n[j]) - lgamma_rise(prior[j + nodes], n[j + nodes])
        log_evidence[document] = total(bound)

        if len(expected_counts):
            for i in range(length):
                row, target, ratio = at(topics, starts[i]), at(expected, starts[i]), ratios[i]
                for j in range(leaves):
                    target[j] += row[j] * (ratio * weights[j])
            for j in range(width):
                sums[j] = digamma_rise(prior[j], n[j])
            for slot in range(width * LANES):
                scalars(rises)[slot] += scalars(sums)[slot]
    return capped
