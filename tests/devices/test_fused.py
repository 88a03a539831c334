"""The fused kernel without a GPU: Triton's interpreter runs it, and its compiler builds it for named cards."""

import os
import re
import subprocess
from pathlib import Path

import pytest
import torch

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.inference.fused.layout import WIDTHS
from tests.helpers import fit, make_stories, run
from tests.lightning.test_distributed import environment

TESTS = Path(__file__).with_name("interpreted.py")
INTERPRETING = {"TRITON_INTERPRET": "1"}
SHARED_MEMORY_OF_A_CONSUMER_CARD = 99 * 1024


def test_under_the_interpreter(with_triton):
    assert " passed" in run("-m", "pytest", "-q", "-p", "no:cacheprovider", TESTS, env=os.environ | INTERPRETING).stdout


def test_two_ranks_choose_alike_and_fit_what_the_cpu_kernels_do(with_triton):
    launch = "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1", "--nproc-per-node=2"
    run(*launch, TESTS, "topics.pt", env=environment() | INTERPRETING)
    assert Path("launched on 0").exists() and Path("launched on 1").exists()
    for inference, topics in torch.load("topics.pt").items():
        data = LDTADataModule(make_stories(8), min_df=1)
        alone = fit(data, 3, 2, tree="beta_liouville", inference=inference, max_inner_iter=2, warmup_epochs=0)
        torch.testing.assert_close(topics, alone.topics, rtol=0, atol=1e-4)


@pytest.mark.parametrize("architecture", [80, 86, 90])
@pytest.mark.parametrize("num_topics", WIDTHS)
@pytest.mark.parametrize("inference", ["cvb0", "vi"])
def test_every_variant_compiles_and_fits_the_card(with_triton, inference, num_topics, architecture, monkeypatch):
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from ldta_lightning.inference.fused import kernel, step

    monkeypatch.setenv("TRITON_CACHE_DIR", str(Path.cwd()))
    constants = step.variant(inference, num_topics)
    signature = kernel.POINTERS | dict.fromkeys(kernel.FLOATS, "fp32") | dict.fromkeys(kernel.INTEGERS, "i32")
    aligned = {(place,): [["tt.divisibility", 16]] for place in range(len(kernel.POINTERS))}
    source = ASTSource(kernel.e_step, signature | dict.fromkeys(constants, "constexpr"), constants, aligned)
    compiled = triton.compile(source, GPUTarget("cuda", architecture, 32), step.compiler_options(constants))
    assert compiled.metadata.shared < SHARED_MEMORY_OF_A_CONSUMER_CARD

    Path("kernel.cubin").write_bytes(compiled.asm["cubin"])
    usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", "kernel.cubin"]).decode()
    spilled_bytes = int(re.search(r"STACK:(\d+)", usage)[1])
    assert spilled_bytes == 0 or num_topics > 128


def test_a_fit_that_asks_for_it_on_a_cpu_is_refused_but_its_model_reads_there(story_model):
    with pytest.raises(LDTAError, match="backend='triton' runs on CUDA"):
        fit(make_stories(20)["text"], 3, backend="triton")
    model = LDTAModule.from_parameters(story_model.topics, story_model.prior, backend="triton")
    counts = story_model.encode(["oil crude"])
    torch.testing.assert_close(model.transform(counts), story_model.transform(counts))
