# mypy: disable-error-code="no-untyped-def"
"""The kernel. Each program takes every P-th document of an order, one after another."""

import triton
import triton.language as tl

from ldta_lightning.inference.fused import cvb0, vi
from ldta_lightning.inference.fused.tiles import count_tokens

POINTERS = {
    "table": "*fp32",
    "layout": "*i32",
    "concentration": "*fp32",
    "node_totals": "*fp32",
    "plan": "*i64",
    "words": "*i32",
    "counts": "*fp32",
    "scratch": "*fp32",
    "expected_counts": "*i64",
    "results": "*fp32",
}
FLOATS = ("tol", "min_initial_count", "sharpness", "scale")
INTEGERS = (
    *("row_width", "num_topics", "num_groups", "rounds", "num_documents", "max_iter"),
    *("has_own_priors", "has_sums", "wants_counts", "leaves_one_out"),
)


@triton.jit
def _load_prior(concentration, node_totals, topics, num_topics, num_groups, SLOTS: tl.constexpr):
    """A slot that is not in use has a concentration of one, and never any counts."""
    _, _, topic_of_slot, is_topic = topics
    slots = tl.arange(0, SLOTS)[None, :]
    return (
        tl.load(concentration + topic_of_slot, is_topic, 1.0),
        tl.load(concentration + num_topics + slots, slots < num_groups, 1.0),
        tl.load(node_totals + slots, slots < num_groups, 1.0),
        tl.load(node_totals + num_groups),
    )


@triton.jit
def _add_to(places, values, mask):
    tl.store(places, tl.load(places, mask, 0.0) + values, mask)


@triton.jit
def _add_digammas(row, digammas, topics, num_topics, num_groups, SLOTS: tl.constexpr):
    """Add them to a row that has the branches and then the inner nodes. No other program uses that row."""
    _, _, topic_of_slot, is_topic = topics
    slots = tl.arange(0, SLOTS)[None, :]
    _add_to(row + topic_of_slot, digammas[0], is_topic)
    _add_to(row + num_topics + slots, digammas[1], slots < num_groups)
    of_nodes = tl.where(slots < num_groups, digammas[2], digammas[3])
    _add_to(row + num_topics + num_groups + slots, of_nodes, slots <= num_groups)


@triton.jit(do_not_specialize=INTEGERS)
def e_step(
    table,
    layout,
    concentration,
    node_totals,
    plan,
    words,
    counts,
    scratch,
    expected_counts,
    results,
    tol,
    min_initial_count,
    sharpness,
    scale,
    row_width,
    num_topics,
    num_groups,
    rounds,
    num_documents,
    max_iter,
    has_own_priors,
    has_sums,
    wants_counts,
    leaves_one_out,
    IS_VI: tl.constexpr,
    TILE: tl.constexpr,
    SLOTS: tl.constexpr,
):
    """``plan`` has the M + 1 offsets of the documents, their order, and where each program's scratch memory begins.

    ``results`` has the M evidences, the M marks of those that hit the cap, any ``(M, K)`` topic counts, and then a row
    of digammas for each program, or with priors of their own for each document.
    """
    program = tl.program_id(0)
    size = num_documents.to(tl.int64)
    num_branches = num_topics + num_groups
    slots = tl.arange(0, SLOTS)[None, :]
    topics = (table, row_width, tl.load(layout + slots), slots < num_topics)
    tree = (layout, num_groups, rounds)
    sums = (expected_counts, scale)
    own_scratch = scratch + tl.load(plan + 2 * size + 1 + program)

    for turn in range(program, num_documents, tl.num_programs(0)):
        number = tl.load(plan + size + 1 + turn)
        first = tl.load(plan + number)
        document = (words + first, counts + first, (tl.load(plan + number + 1) - first).to(tl.int32))
        tokens = count_tokens(document, TILE)
        prior_row = number * has_own_priors
        own_concentration = concentration + prior_row * num_branches
        prior = _load_prior(
            own_concentration, node_totals + prior_row * (num_groups + 1), topics, num_topics, num_groups, SLOTS
        )

        if IS_VI:
            method = (max_iter, tol, min_initial_count, sharpness)
            n, weights, is_capped = vi.iterate(document, topics, prior, tree, tokens, method, TILE, SLOTS)
            evidence, digammas = vi.finish(document, topics, prior, tree, n, weights, sums, has_sums, TILE)
        else:
            n, is_capped = cvb0.iterate(document, topics, prior, tree, own_scratch, tokens, max_iter, tol, TILE, SLOTS)
            evidence, digammas = cvb0.finish(
                document, topics, prior, tree, own_scratch, n, tokens, sums, has_sums, TILE, SLOTS
            )
            if leaves_one_out == 0:
                evidence += cvb0.rest_of_the_evidence(document, topics, prior, tree, own_scratch, n, TILE, SLOTS)

        tl.store(results + number, tl.where(tokens > 0, evidence, 0.0))
        tl.store(results + size + number, is_capped.to(tl.float32))
        if wants_counts:
            tl.store(results + 2 * size + number * num_topics + topics[2], n, topics[3])
        if has_sums:
            row = tl.where(has_own_priors > 0, number, program) * (num_branches + num_groups + 1)
            rows = results + size * (2 + wants_counts * num_topics)
            _add_digammas(rows + row, digammas, topics, num_topics, num_groups, SLOTS)
        tl.debug_barrier()  # The next document takes over the scratch memory and the row.
