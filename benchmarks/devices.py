"""What a fit asks of an accelerator: its operations, counted on the simulated device, and the rule of ``auto``."""

import argparse
import copy
import warnings
from functools import partial

import torch

from benchmarks import corpora
from benchmarks.common import fit, median_time, show
from ldta_lightning import LDTADataModule, LDTAModule, state_of_the_union
from ldta_lightning.inference import estep
from ldta_lightning.inference.records import Bags, Method
from ldta_lightning.inference.statistics import Statistics


def operations() -> None:
    """The README's fit. A view launches nothing. The host waits wherever it reads a value or a tensor."""
    from tests.devices import simulated

    data = LDTADataModule(state_of_the_union())
    show("Backend", "Operations", "With views", "Waits")
    show(*["---"] * 4)
    for backend in ("auto", "torch"):
        simulated.OPS.clear()
        simulated.WAITS.clear()
        model = LDTAModule(30, tree="learned", covariates=["party", "s(year)"], backend=backend)
        simulated.trainer(max_epochs=100).fit(model, data)
        launched = sum(count for operation, count in simulated.OPS.items() if not operation.is_view)
        show(f"`{backend}`", *(f"{count:,}" for count in (launched, simulated.OPS.total(), simulated.WAITS.total())))


def rule(device: str) -> None:
    """Time one E-step of a fit in both ways. The rule is right where it chooses the quicker."""
    counts, method = corpora.counts("20newsgroups"), Method("cvb0", 25, 0.01, leaves_one_out=True, wants_counts=False)
    show("Topics", "Documents", "Work against the threshold", f"The torch path on the {device} against the kernels")
    show(*["---"] * 4)
    for size in (30, 200):
        core = copy.deepcopy((model := fit(LDTAModule(size, restarts=1), counts, epochs=2)).core)
        for documents in (256, 2048, 8192)[: 2 if device == "cpu" else 3]:
            arguments = Bags(*model.encode(counts[:documents])[:3]), method, Statistics.zeros(core.table, core.tree)
            ways = core.e_step(), partial(estep.on_device, torch.device(device), core.e_step())
            kernels, there = (median_time(partial(way, *arguments), 3) for way in ways)
            work = len(arguments[0].words) * size / (estep.WORK_FOR_A_DEVICE * torch.get_num_threads())
            show(size, documents, f"{work:.2f}", f"{there / kernels:.1f} times as long")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore")
    operations()
