from pathlib import Path

import datasets
import numpy as np
import pytest
import torch
from PIL import Image

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from tests.helpers import trainer


@pytest.fixture
def pictures():
    random = np.random.default_rng(0)
    for number in range(6):
        Path(folder := f"pictures/{'fine' if number % 2 else 'coarse'}").mkdir(parents=True, exist_ok=True)
        noise = Image.fromarray(random.integers(0, 256, (24, 24) if number % 2 else (10, 10), dtype=np.uint8))
        noise.resize((128, 128), Image.BICUBIC).save(f"{folder}/{number}.png")
    Image.new("RGB", (64, 64), "white").save("pictures/fine/blank.jpg")
    return sorted(map(str, Path("pictures").glob("*/*")))


def test_images_fit_and_the_codebook_is_stored(pictures):
    data, model, fitter = (
        LDTADataModule("pictures", label_column="label", visual_words=12),
        LDTAModule(2),
        trainer(max_epochs=3),
    )
    fitter.fit(model, data)
    fitter.save_checkpoint("model.ckpt")
    counts = data.to_scipy()
    assert counts.shape == (7, 12) and counts[-1].nnz == 0 and counts[0].nnz > 0
    assert data.classes == ["coarse", "fine"]
    loaded, expected = LDTAModule.load_from_checkpoint("model.ckpt"), model.transform(counts)
    assert torch.equal(loaded.transform(pictures), expected)
    assert torch.equal(loaded.transform([np.asarray(Image.open(pictures[0]))]), expected[:1])
    column = datasets.Dataset.from_dict({"photo": pictures}).cast_column("photo", datasets.Image())
    assert torch.equal(torch.cat(trainer().predict(loaded, LDTADataModule(column))), expected)


def test_an_unreadable_image_is_named(pictures):
    Path(pictures[1]).write_bytes(Path(pictures[1]).read_bytes()[:300])
    with pytest.raises(LDTAError, match="2.png"):
        LDTADataModule("pictures", visual_words=12).to_scipy()
