"""The whole fits in which the fused kernel is compared with the CPU's, under the interpreter and on a GPU."""

import pytest

from tests import helpers

each_kind_of_fit = pytest.mark.parametrize(
    ("given", "reading"),
    [
        ({"inference": "vi", "tree": "beta_liouville", "covariates": "label"}, {}),
        ({"inference": "cvb0", "content": "label"}, {}),
        ({"inference": "cvb0", "tree": "generalized_dirichlet"}, {"embedding_model": helpers.Thesaurus()}),
    ],
    ids=["covariates", "content", "landmarks"],
)
