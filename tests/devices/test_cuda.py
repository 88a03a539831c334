"""What only a real GPU can show. These tests skip without CUDA."""

import numpy as np
import pytest
import torch
from scipy.sparse import csr_matrix
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference import estep
from ldta_lightning.inference.fused import trust
from ldta_lightning.inference.records import Bags, Method
from ldta_lightning.inference.statistics import Statistics
from tests import helpers
from tests.devices.fits import each_kind_of_fit

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
each_method = pytest.mark.parametrize("inference", ["cvb0", "vi"])
CUDA = torch.device("cuda", 0)
WORDS = 1500
STORIES = helpers.make_stories(400)


def many_documents(random, size=5000):
    """There are more documents than programs. Most are short, some are empty, and the first has every word."""
    lengths = random.geometric(1 / 30, size) - 1
    lengths[0] = WORDS
    has_word = random.random((size, WORDS)) < lengths[:, None] / WORDS
    counts = random.choice(np.float32([1, 1, 2, 7, 0.3]), (size, WORDS)) * has_word
    return Bags(*Batch.from_scipy(csr_matrix(counts))[:3])


def fit_on_cuda(model, data, **options):
    helpers.trainer(accelerator="cuda", devices=1, **options).fit(model, data)
    return model


@each_method
@pytest.mark.parametrize("num_topics", [3, 50, 128, 200, 512])
def test_the_fused_kernel_agrees_with_the_cpu_and_with_itself(with_triton, inference, num_topics):
    random = np.random.default_rng(num_topics)
    core = helpers.random_model(random, num_topics, WORDS, low=0.05, dtype=torch.float32).core
    bags = many_documents(random)
    factors = torch.from_numpy(random.uniform(0.5, 2, (bags.num_documents, core.tree.num_branches))).float()
    for prior in (core.prior, DirichletTree(core.tree, core.concentration * factors)):
        plain = Method(inference, 3, 0.0)
        for method in (plain, plain._replace(leaves_one_out=True, sharpness=6)):
            assert trust.difference_from_the_cpu(CUDA, core.word_topics, prior, bags, method) < 1e-4

    step = estep.e_step(core.word_topics.to(CUDA), DirichletTree(core.tree, core.concentration.to(CUDA)), "triton")
    results = []
    for _ in range(3):
        statistics = Statistics.zeros(step.table, core.tree)
        inferred = step(bags, Method(inference, 25, 0.01), statistics)
        results.append((inferred.counts, inferred.log_evidence, statistics.counts.total(), statistics.digammas))
    for repeated in results[1:]:
        assert_close(repeated, results[0], rtol=0, atol=0)


@each_method
def test_auto_trusts_the_fused_kernel(with_triton, inference):
    assert trust.is_trusted(CUDA, inference, 20)


@each_kind_of_fit
def test_a_whole_fused_fit_is_that_of_the_cpu_kernels(with_triton, given, reading):
    data = LDTADataModule(STORIES, **reading)
    settings = given | {"max_inner_iter": 2, "warmup_epochs": 0}
    fused = fit_on_cuda(LDTAModule(4, backend="triton", **settings), data, max_epochs=3)
    expected = helpers.fit(data, 4, 3, **settings)
    assert_close(fused.topics, expected.topics, rtol=0, atol=1e-4)
    assert_close(fused.history, expected.history, rtol=0, atol=1e-4)


@pytest.mark.parametrize("backend", ["auto", "triton", "torch"])
def test_a_deterministic_trainer_gives_one_model_for_one_seed(with_triton, backend):
    data = LDTADataModule(helpers.random_model(np.random.default_rng(0), 6, 200).sample(3000, 60).counts)
    models = [LDTAModule(6, "learned", backend=backend, restarts=2) for _ in range(2)]
    try:
        for model in models:
            fit_on_cuda(model, data, max_epochs=4, deterministic=True)
    finally:
        torch.use_deterministic_algorithms(False)
    assert torch.equal(models[0].topics, models[1].topics)


@pytest.mark.parametrize("precision", ["32-true", "64-true", "bf16-mixed"])
@pytest.mark.parametrize("backend", ["auto", "triton", "torch"])
def test_a_default_fit_finds_the_themes_at_each_precision(with_triton, backend, precision):
    model = fit_on_cuda(LDTAModule(4, "learned", backend=backend), LDTADataModule(STORIES), precision=precision)
    leading = model.transform(STORIES["text"]).argmax(1).tolist()
    assert len(set(leading)) == len(set(zip(leading, STORIES["label"], strict=True))) == 4
