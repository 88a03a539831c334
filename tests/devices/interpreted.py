"""The fused kernel under Triton's interpreter. ``test_fused.py`` runs these tests in a process of their own."""

import sys
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from scipy.sparse import csr_matrix
from torch.testing import assert_close

from benchmarks import devices
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting.em import EM
from ldta_lightning.inference import estep
from ldta_lightning.inference.fused import step, trust
from ldta_lightning.inference.records import Bags, Method
from ldta_lightning.model import placement
from tests import helpers
from tests.devices import simulated
from tests.devices.fits import each_kind_of_fit
from tests.devices.simulated import DEVICE

CPU = torch.device("cpu")
STORIES = helpers.make_stories(8)
# The interpreter takes tens of milliseconds for a document's iteration, so the short fits of an ensemble are left out.
PAPERS_EM = {"max_inner_iter": 2, "warmup_epochs": 0}
each_method = pytest.mark.parametrize("inference", ["cvb0", "vi"])


@pytest.fixture(autouse=True)
def launches(monkeypatch):
    """The kernel is given the memory of the simulated device, and its launches are noted."""
    noted, launch = [], step.launch

    def launch_on_the_host(programs, arguments):
        noted.append(arguments["table"].device)
        launch(programs, {name: getattr(value, "host", value) for name, value in arguments.items()})

    monkeypatch.setattr(step, "launch", launch_on_the_host)
    return noted


@pytest.fixture
def on_trial(monkeypatch):
    monkeypatch.setattr(trust, "_failed_devices", set())
    monkeypatch.setattr(trust, "_problem_of", trust._problem_of.__wrapped__)


@pytest.fixture
def device_is_faster(monkeypatch):
    monkeypatch.setattr(placement, "seconds_of_an_update", lambda _, engine, *rest: 2 if engine == "numba" else 1)


def bags_of(random, lengths, words):
    counts = [random.choice([1, 1, 2, 7, 0.3], words) * (random.permutation(words) < length) for length in lengths]
    return Bags(*Batch.from_scipy(csr_matrix(np.array(counts, np.float32)))[:3])


@each_method
@settings(max_examples=8)
@given(seed=helpers.seeds)
def test_it_agrees_with_the_cpu_kernels_on_random_trees_and_lengths(inference, seed):
    random = np.random.default_rng(seed)
    model = helpers.random_model(random, int(random.integers(1, 40)), 50, low=0.05, dtype=torch.float32)
    prior = model.core.prior
    if random.random() < 0.5:
        for_each = torch.from_numpy(random.uniform(0.5, 2, (3, model.tree.num_branches))).float()
        prior = DirichletTree(model.tree, prior.concentration * for_each)
    bags = bags_of(random, [random.integers(0, 3), *random.integers(0, 40, 2)], 50)
    method = Method(inference, 3, 0.0, min_initial_count=random.integers(2), leaves_one_out=bool(random.integers(2)))
    method = method._replace(sharpness=random.choice([1, 6]))
    assert trust.difference_from_the_cpu(CPU, model.core.word_topics, prior, bags, method) < 1e-4


@each_method
@pytest.mark.parametrize("tree", [Tree.generalized_dirichlet(512), Tree.dirichlet(130)], ids=["deep", "flat"])
def test_it_takes_hundreds_of_topics(inference, tree):
    random = np.random.default_rng(0)
    topics = random.dirichlet(np.ones(9), tree.num_topics).astype(np.float32)
    core = LDTAModule.from_parameters(topics, DirichletTree.symmetric(tree, 0.1)).core
    bags, method = bags_of(random, [5], 9), Method(inference, 2, 0.0)
    assert trust.difference_from_the_cpu(CPU, core.word_topics, core.prior, bags, method) < 1e-4


@each_method
def test_each_document_stops_by_itself_and_programs_take_several(inference, monkeypatch):
    monkeypatch.setattr(step, "_MOST_PROGRAMS", 2)
    random = np.random.default_rng(3)
    core = helpers.random_model(random, 4, 30, dtype=torch.float32).core
    bags, method = bags_of(random, [1, 20, 0, 1, 3], 30), Method(inference, 4, 0.05)
    assert trust.difference_from_the_cpu(CPU, core.word_topics, core.prior, bags, method) < 1e-4
    capped = [estep.e_step(core.word_topics, core.prior, engine)(bags, method).capped for engine in ("numba", "triton")]
    assert 0 < capped[0] == capped[1] < 4


@each_kind_of_fit
def test_a_whole_fit_is_that_of_the_cpu_kernels(given, reading, launches):
    data = LDTADataModule(STORIES, min_df=1, **reading)
    fused, own = (helpers.fit(data, 3, 2, backend=backend, **PAPERS_EM, **given) for backend in ("triton", "numba"))
    assert launches
    assert_close(fused.topics, own.topics, rtol=0, atol=1e-4)
    assert_close(fused.prior.concentration, own.prior.concentration, rtol=1e-4, atol=1e-4)
    assert_close(fused.history, own.history, rtol=0, atol=1e-4)
    assert_close(fused.transform(["oil crude"]), own.transform(["oil crude"]), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("inference", "dtype", "num_topics"),
    [("ep", torch.float32, 3), ("vi", torch.float64, 3), ("vi", torch.float32, 513)],
)
def test_what_it_does_not_do_goes_to_the_torch_path(inference, dtype, num_topics, launches):
    models = [
        helpers.random_model(np.random.default_rng(0), num_topics, dtype=dtype, backend=backend)
        for backend in ("triton", "torch")
    ]
    assert_close(*(model.transform(np.ones((1, 20)), inference, 3) for model in models))
    assert not launches


@pytest.mark.parametrize("iterations", [1, 4])
def test_an_update_takes_few_operations_and_one_wait(iterations, monkeypatch, launches):
    counted = []

    def counting(method):
        def call(*arguments, **options):
            simulated.OPS.clear()
            simulated.WAITS.clear()
            method(*arguments, **options)
            launched = sum(count for operation, count in simulated.OPS.items() if not operation.is_view)
            counted.append(np.array([launched, simulated.WAITS.total()]))

        return call

    monkeypatch.setattr(EM, "_e_step", counting(EM._e_step))
    monkeypatch.setattr(EM, "_m_step", counting(EM._m_step))
    monkeypatch.setattr(estep, "is_fused", lambda *arguments: True)
    monkeypatch.setattr("ldta_lightning.fitting.init.topics.Initialiser._single", random_start)
    model = LDTAModule(4, "beta_liouville", backend="triton", max_inner_iter=iterations, restarts=1)
    simulated.trainer(max_epochs=3).fit(model, LDTADataModule(STORIES, min_df=1))
    assert launches == [DEVICE] * (len(counted) // 2)
    for of_e_step, of_m_step in zip(counted[::2], counted[1::2], strict=True):
        operations, waits = of_e_step + of_m_step
        assert 0 < operations < 60 and waits == 1


def random_start(initialiser, counts, size):
    return np.random.default_rng(0).dirichlet(np.ones(counts.shape[1]), size).astype(np.float32)


def test_the_initialisation_is_on_the_device_too_and_does_not_wait_for_each_update(device_is_faster, monkeypatch):
    launched = []
    monkeypatch.setattr(trust, "is_trusted", lambda *arguments: True)
    monkeypatch.setattr(
        step, "launch", lambda _, arguments: launched.append((arguments["table"], simulated.WAITS.total()))
    )
    monkeypatch.setattr("ldta_lightning.model.tuning.MIN_MINIBATCH", 2)
    monkeypatch.setattr("ldta_lightning.model.tuning.INIT_DOCUMENTS_PER_TOPIC", 0)
    with warnings.catch_warnings(action="ignore"):
        simulated.trainer(max_steps=1).fit(LDTAModule(4, restarts=2), LDTADataModule(STORIES, min_df=1))
    tables, waits = zip(*launched, strict=True)
    assert {table.device for table in tables} == {DEVICE}
    assert len(waits) > 8 and waits[0] == waits[3]


def test_auto_takes_the_kernel_once_it_has_passed_its_trial(on_trial, monkeypatch, launches):
    monkeypatch.setattr(trust, "_LENGTHS", (0, 3))
    assert estep.is_fused(estep.ON_THE_DEVICE, torch.zeros(0, device=DEVICE), 4, "cvb0")
    assert launches == [DEVICE]


def does_not_compile(programs, arguments):
    raise RuntimeError("ptxas fatal")


@pytest.mark.parametrize(("launch", "cause"), [(does_not_compile, "ptxas fatal"), (lambda *_: None, "differs")])
def test_a_faulty_kernel_draws_one_warning_and_changes_nothing(launch, cause, on_trial, device_is_faster, monkeypatch):
    monkeypatch.setattr(step, "launch", launch)
    model = LDTAModule(4, **PAPERS_EM)
    with pytest.warns(UserWarning) as caught:
        simulated.trainer(max_epochs=2).fit(model, LDTADataModule(STORIES, min_df=1))
    (message,) = [str(each.message) for each in caught if "fused" in str(each.message)]
    assert cause in message
    expected = helpers.fit(LDTADataModule(STORIES, min_df=1), 4, 2, **PAPERS_EM)
    assert_close(model.topics, expected.topics, rtol=0, atol=1e-4)


def test_a_deterministic_trainer_chooses_without_a_clock_and_repeats_itself(monkeypatch, launches):
    monkeypatch.setattr(trust, "is_trusted", lambda *arguments: True)
    monkeypatch.setattr(placement, "seconds_of_an_update", None)
    models = [LDTAModule(3, **PAPERS_EM) for _ in range(2)]
    try:
        for model in models:
            simulated.trainer(max_epochs=1, deterministic=True).fit(model, LDTADataModule(STORIES, min_df=1))
    finally:
        torch.use_deterministic_algorithms(False)
    assert launches == [DEVICE, DEVICE]
    assert torch.equal(models[0].topics, models[1].topics)


def test_the_benchmark_checks_the_kernel_and_prints_speeds(monkeypatch, capsys):
    monkeypatch.setattr(devices, "state_of_the_union", lambda: helpers.make_stories(40))
    monkeypatch.setattr(trust, "is_trusted", lambda *arguments: True)
    monkeypatch.setattr(placement, "_TIMED_RUNS", 1)
    devices.check_and_time("sim:0", [4], [1])
    assert capsys.readouterr().out.count("| 4 |") == 2
    monkeypatch.setattr(step, "launch", lambda *arguments: None)
    with pytest.raises(SystemExit, match="differs"):
        devices.check_and_time("sim:0", [4], [1])


if __name__ == "__main__":
    # Under torchrun. The device is faster for one rank alone, and faster in sum.
    def seconds(parameters, engine, *rest):
        return 3 if engine == "numba" else 1 + 3 * torch.distributed.get_rank()

    def launch_on_the_host(programs, arguments, launch=step.launch):
        open(f"launched on {torch.distributed.get_rank()}", "wb").close()
        launch(programs, {name: getattr(value, "host", value) for name, value in arguments.items()})

    placement.seconds_of_an_update, step.launch = seconds, launch_on_the_host
    trust.is_trusted = lambda *arguments: True
    topics = {}
    for inference in ("cvb0", "vi"):
        model = LDTAModule(3, "beta_liouville", inference=inference, **PAPERS_EM)
        fitter = simulated.trainer(ranks=2, max_epochs=2)
        fitter.fit(model, LDTADataModule(STORIES, min_df=1))
        topics[inference] = model.topics
    if fitter.is_global_zero:
        torch.save(topics, sys.argv[1])
