"""``model.effects``: from documents and terms to a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.effects.estimation import Effort, Estimate, Estimation, Rows, masses_at
from ldta_lightning.analysis.effects.intervals import MIN_DEGREES_OF_FREEDOM, Targets, intervals
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.common.errors import LDTAError, check_number, some, warn
from ldta_lightning.common.hashing import scramble
from ldta_lightning.common.limits import check_memory
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.covariates import terms
from ldta_lightning.inference.chains import Chains, whole_tokens
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.protocol import Model
from ldta_lightning.model.settings import IN_FITTING
from ldta_lightning.prior.regression import branches_of
from ldta_lightning.prior.tree import Tree

_TOKENS = 4_000_000
_LENGTHS = 200, 2000
"""Long documents are thinned to about this many tokens in all, but to a length within these."""
_SMALL_CORPUS = 250_000
"""A corpus of up to this many tokens runs its chains twice as long, since that is cheap there."""
_MANY_TOPICS = 100
"""Past this many topics, a token costs more in proportion."""
_FEWEST_DOCUMENTS = 10
_NOTICEABLE_SHARE = 0.005


def effects(
    model: Model,
    documents: Input,
    of: str,
    adjust: Sequence[str] | str,
    cluster: str | None,
    level: float,
) -> pd.DataFrame:
    check_number("level", level, 0.5, 0.9999)
    if not isinstance(cluster, str | None):
        raise LDTAError(f"cluster must be a column's name, not {type(cluster).__name__}. Give the column by metadata.")
    cluster = (documents.cluster if cluster is None else cluster) or None
    term, others = terms.parse(of), terms.parse_all(adjust or [])
    columns = tuple(dict.fromkeys([*terms.columns_of([term, *others]), *([cluster] if cluster else [])]))
    corpus = Batch.concatenate([model.imputed(batch) for batch in documents.batches(columns)])
    table = table_of(model, corpus.to_scipy(), Question(term, others, cluster, corpus.metadata), level)
    table.attrs.update(of=terms.spelled(term), level=level)
    return table


def table_of(model: Model, counts: csr_matrix, question: Question, level: float) -> pd.DataFrame:
    """Return a row for each node and value."""
    tree, strata = model.tree, question.strata()
    if np.count_nonzero(counts.getnnz(axis=1)) < _FEWEST_DOCUMENTS:
        raise LDTAError(f"effects need at least {_FEWEST_DOCUMENTS} documents with words that the model knows.")
    # The sampler's random numbers go by place, so the documents are put in an order that follows from their content.
    order = np.lexsort(
        (counts.sorted_indices() @ (scramble(np.arange(counts.shape[1])) / 2.0**64), question.rows.places, strata)
    )
    rows = Rows(question.rows.distinct, question.rows.places[order])
    clusters = None if question.clusters is None else question.clusters[order]
    size = 8 * tree.num_branches * (8 * len(order) + 4 * rows.distinct.shape[1] ** 2)
    check_memory(f"effects for {len(order):,} documents", size, "Give a sample of them, or fewer terms.")

    with one_blas_thread():
        estimate = _estimate(model, counts[order], rows, strata[order])
    targets = _targets(question, estimate.weights, tree)
    found = intervals(estimate, rows, tree, targets, clusters, level)
    _warn_if_unsure(model, question, estimate, targets, found.dof)

    nodes = np.repeat(np.arange(tree.num_branches), len(question.values))
    numbers = {
        "share": targets.shares,
        "share_low": found.share_low,
        "share_high": found.share_high,
        "effect": targets.shares - targets.shares[0],
        "effect_low": found.effect_low,
        "effect_high": found.effect_high,
        "q_value": found.q_value,
    }
    names = [whole_characters(tree.name(node)) for node in range(tree.num_branches)]
    columns = {"node": nodes, "name": [names[node] for node in nodes], "value": question.values * tree.num_branches}
    return pd.DataFrame(columns | {name: table.T.ravel() for name, table in numbers.items()})


def _estimate(model: Model, counts: csr_matrix, rows: Rows, strata: np.ndarray) -> Estimate:
    """Estimate on the CPU in float32, wherever the model is."""
    core = Parameters.from_state(model.core.state(), "auto").cpu().float()
    random, tree = np.random.default_rng(model.settings.seed), core.tree
    rough = core.infer(Batch.from_scipy(counts), IN_FITTING._replace(inference="cvb0")).counts
    concentration = core.concentration.double().numpy()
    branches, under = branches_of(tree), rough.numpy() @ tree.members[:-1].T.astype(np.float32)
    start = branches.masses(branches.shares(core.concentration.numpy() + np.hstack([rough.numpy(), under])))

    tokens = whole_tokens(counts / core.count_unit, int(np.clip(_TOKENS // counts.shape[0], *_LENGTHS)), random)
    chains = Chains(core.word_topics.numpy(), tree, tokens, rows.places, start[:, : tree.num_topics], random)
    work = tokens.sum() * max(1, tree.num_topics / _MANY_TOPICS)
    effort = Effort(16, 3, 8) if work <= _SMALL_CORPUS else Effort(10, 2, 4)
    return Estimation(rows, tree, concentration, rough.numpy()).run(chains, effort, strata)


def _targets(question: Question, weights: np.ndarray, tree: Tree) -> Targets:
    shares, gradients, mean_rows = [], [], []
    for place in range(len(question.values)):
        rows = question.rows_at(place)
        masses = masses_at(rows, weights, tree)
        shares.append(question.frequencies @ masses)
        gradients.append((masses * (1 - masses)).T * question.frequencies @ rows)
        mean_rows.append(question.frequencies @ rows)
    return Targets(np.array(shares), np.stack(gradients, 1), np.array(mean_rows))


def _warn_if_unsure(model: Model, question: Question, estimate: Estimate, targets: Targets, dof: np.ndarray) -> None:
    units = "documents" if question.clusters is None else "clusters"
    if unknown := [repr(question.values[place]) for place in np.flatnonzero(dof < MIN_DEGREES_OF_FREEDOM)]:
        warn(f"too few {units} are at or near {some(unknown, 5)} to give an interval there: it spans everything.")
    if names := [model.tree.name(n) for n in estimate.inseparable if targets.shares[:, n].max() > _NOTICEABLE_SHARE]:
        warn(
            f"these documents can hardly tell {some(names, 8)} from other topics, so their intervals may be too "
            "narrow. Read their groups, or merge them."
        )
