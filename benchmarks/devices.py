"""Check the fused kernel on a GPU, and print its speed beside the CPU's. Without one, count what a fit asks of it."""

import argparse
import warnings
from unittest import mock

import torch

from benchmarks.common import fit, machine, median_time, show
from ldta_lightning import LDTADataModule, LDTAModule, state_of_the_union
from ldta_lightning.fitting.em import EM
from ldta_lightning.inference.records import Bags, Method
from ldta_lightning.model import placement

NUMBERS_OF_TOPICS = (30, 100, 500)
MINIBATCH_SIZES = (256, 4096)
TOLERANCE = 1e-3


def operations() -> None:
    """Count one update on the simulated device. A view launches nothing, and the fused kernel is one launch."""
    from tests.devices import simulated

    counts = []

    def counted(method):
        def call(*arguments, **options):
            simulated.OPS.clear()
            simulated.WAITS.clear()
            method(*arguments, **options)
            launched = sum(count for operation, count in simulated.OPS.items() if not operation.is_view)
            counts.append(torch.tensor([launched, simulated.WAITS.total()]))

        return call

    def launch(programs, arguments):
        simulated.OPS[torch.ops.aten.clone.default] += 1
        arguments["results"].host[: arguments["num_documents"]] = -1  # A document without evidence would not count.

    data = LDTADataModule(state_of_the_union())
    show("Backend", "Operations in an update", "Waits")
    show(*["---"] * 3)
    for backend in ("triton", "torch"):
        with (
            mock.patch.multiple(EM, _e_step=counted(EM._e_step), _m_step=counted(EM._m_step)),
            mock.patch("ldta_lightning.inference.fused.step.launch", launch),
            mock.patch("ldta_lightning.model.parameters.can_run_triton", return_value=True),
        ):
            model = LDTAModule(30, tree="beta_liouville", covariates=["party", "s(year)"], backend=backend, restarts=1)
            simulated.trainer(max_epochs=2).fit(model, data)
        show(f"`{backend}`", *(counts[-2] + counts[-1]).tolist())


def check_and_time(device: str, numbers_of_topics=NUMBERS_OF_TOPICS, sizes=MINIBATCH_SIZES) -> None:
    """Compare the fused kernel's results with the CPU's on real minibatches, and time an update in each place."""
    from ldta_lightning.inference.fused.trust import difference_from_the_cpu

    texts = state_of_the_union()["text"]
    data = LDTADataModule(texts)
    show("Topics", "Method", "Documents", "Largest difference", "CPU kernels, ms", "Device, ms", "Faster by")
    show(*["---"] * 7)
    differences = []
    for num_topics in numbers_of_topics:
        model = fit(LDTAModule(num_topics, tree="learned", restarts=1), data, epochs=4)
        table, prior = model.core.word_topics, model.core.prior
        batches = [model.encode(list(texts[:size])) for size in sizes]
        model.to(device)
        for inference in ("cvb0", "vi"):
            for batch in batches:
                # With a fixed number of iterations, rounding cannot make a document stop at another one.
                exact = Method(inference, 5, 0.0)
                differences.append(difference_from_the_cpu(torch.device(device), table, prior, Bags(*batch[:3]), exact))
                method = Method(inference, 25, 0.01, leaves_one_out=True, wants_counts=False)
                here = placement.seconds_of_an_update(model.core, "numba", batch, method)
                there = placement.seconds_of_an_update(model.core, placement.ON_THE_DEVICE, batch, method)
                times = f"{1e3 * here:.1f}", f"{1e3 * there:.1f}", f"{here / there:.1f}"
                show(num_topics, inference, batch.num_documents, f"{differences[-1]:.1e}", *times)
    if not all(difference <= TOLERANCE for difference in differences):
        raise SystemExit(f"The fused kernel differs from the CPU's by more than {TOLERANCE}.")


def whole_fits(device: str) -> None:
    data = LDTADataModule(state_of_the_union())
    show("A whole fit at K=30", "Seconds", "Objective")
    show(*["---"] * 3)
    for backend, place in (("numba", "cpu"), ("auto", device), ("triton", device), ("torch", device)):
        models = []

        def work(backend=backend, place=place, models=models):
            models.append(fit(LDTAModule(30, tree="learned", backend=backend), data, device=place))

        seconds = median_time(work, 1)
        show(f"`{backend}` on {place}", f"{seconds:.2f}", f"{models[-1].history[-1]:.4f}")


def main(device: str) -> None:
    if device != "cuda":
        operations()
        return
    check_and_time(device)
    print()
    whole_fits(device)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore")
    found = "cuda" if torch.cuda.is_available() else "cpu"
    print(machine(found), end="\n\n")
    main(found)
