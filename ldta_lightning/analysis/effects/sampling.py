"""Running the Gibbs sampler over a corpus, under a regression of the documents' priors on a design."""

import numpy as np
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.analysis.effects.estimation import Effort, Estimate, Estimation, Rows, masses_at
from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.common.hashing import row_fingerprints
from ldta_lightning.common.limits import check_memory
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference.chains import Chains, whole_tokens
from ldta_lightning.inference.estep import e_step
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.posterior import tokens_and_table
from ldta_lightning.model.protocol import Model
from ldta_lightning.model.settings import IN_FITTING
from ldta_lightning.prior.regression import branches_of
from ldta_lightning.prior.tree import Tree

# Long documents are thinned to about this many tokens in all, but to a length within the two limits.
_TOKENS = 4_000_000
_SHORTEST_THINNED = 200
_LONGEST_THINNED = 2000
# A corpus of up to this many tokens runs its chains twice as long, since that is cheap there.
_SMALL_CORPUS = 250_000
# Past this many topics, a token costs more in proportion.
_MANY_TOPICS = 100
_FEWEST_DOCUMENTS = 10
_NOTICEABLE_SHARE = 0.005


def check_enough_documents(count: int) -> None:
    if count < _FEWEST_DOCUMENTS:
        raise LDTAError(f"effects need at least {_FEWEST_DOCUMENTS} documents with words that the model knows.")


def inseparability_warning(tree: Tree, nodes: list[int]) -> str:
    return (
        f"these documents can hardly tell {first_few(list(map(tree.name, nodes)), 8)} from other topics, "
        "so their intervals may be too narrow. Read their groups, or merge them."
    )


def estimate_by_sampling(
    model: Model, corpus: Batch, rows: Rows, weights: np.ndarray, strata: np.ndarray
) -> tuple[np.ndarray, Estimate]:
    """Return an order of the documents, and the estimate, whose documents are in that order."""
    wording = model.record.wording
    if wording is not None:
        wording.values.warn_of_gaps([(corpus.metadata, corpus.num_documents)])
        pairs = min(len(corpus.words), len(wording.values.names) * len(model.core.table))
        check_memory("the wording of these documents", 16 * pairs * model.num_topics, "Give a sample of them.")
    tokens, table = tokens_and_table(corpus, model.core, wording)
    counts = tokens.to_scipy()
    check_enough_documents(int(np.count_nonzero(counts.getnnz(axis=1) * weights)))

    # The sampler's random numbers go by place, so the documents are put in an order that their content decides.
    contents = row_fingerprints(counts)
    order = np.lexsort((weights, contents, rows.places, strata))
    rows = Rows(rows.distinct, rows.places[order])
    size = 8 * model.tree.num_branches * (8 * len(order) + 4 * rows.distinct.shape[1] ** 2)
    check_memory(f"effects for {len(order):,} documents", size, "Give a sample of them, or fewer terms.")
    with one_blas_thread():
        estimate = _estimate(model, table.cpu().float(), counts[order], rows, weights[order], strata[order])

    largest_shares = masses_at(rows.distinct, estimate.weights, model.tree).max(0)
    inseparable = [node for node in estimate.inseparable if largest_shares[node] > _NOTICEABLE_SHARE]
    return order, estimate._replace(inseparable=inseparable)


def _estimate(
    model: Model, table: Tensor, counts: csr_matrix, rows: Rows, weights: np.ndarray, strata: np.ndarray
) -> Estimate:
    """Estimate on the CPU in float32, wherever the model is."""
    core = Parameters.from_state(model.core.state(), "auto").cpu().float()
    random = np.random.default_rng(model.settings.seed)
    tree = core.tree
    method = IN_FITTING._replace(inference="cvb0")
    step = e_step(table, core.prior, "auto")
    rough = core.infer(Batch.from_scipy(counts), method, step=step, rows=len(table)).counts
    concentration = core.concentration.double().numpy()
    branches = branches_of(tree)
    under = rough.numpy() @ tree.members[:-1].T.astype(np.float32)
    start = branches.masses(branches.shares(core.concentration.numpy() + np.hstack([rough.numpy(), under])))

    longest = int(np.clip(_TOKENS // counts.shape[0], _SHORTEST_THINNED, _LONGEST_THINNED))
    tokens = whole_tokens(counts / core.count_unit, longest, random)
    chains = Chains(table.numpy(), tree, tokens, rows.places, start[:, : tree.num_topics], random)
    work = tokens.sum() * max(1, tree.num_topics / _MANY_TOPICS)
    if work <= _SMALL_CORPUS:
        effort = Effort(16, 3, 8)
    else:
        effort = Effort(10, 2, 4)
    return Estimation(rows, weights, tree, concentration, rough.numpy()).run(chains, effort, strata)
