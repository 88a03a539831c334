"""A small text encoder for the classifier."""

from torch import Tensor, nn

from ldta_lightning.data.batching.batch import Batch


class BagOfEmbeddings(nn.Module):
    """The mean of a document's word vectors, weighted by log(1 + count) and scaled to unit length."""

    def __init__(self, num_words: int, size: int) -> None:
        super().__init__()
        self.vectors = nn.EmbeddingBag(num_words, size, mode="sum", include_last_offset=True)
        nn.init.normal_(self.vectors.weight, std=0.01)

    def forward(self, batch: Batch) -> Tensor:
        weights = batch.counts.log1p().to(self.vectors.weight.dtype)
        return nn.functional.normalize(self.vectors(batch.words.long(), batch.offsets, weights))
