"""Scores for topic models, as torchmetrics classes. None depends on the batch size or the number of processes."""

from ldta_lightning.metrics.coherence import Coherence
from ldta_lightning.metrics.diversity import TopicDiversity
from ldta_lightning.metrics.perplexity import CompletionPerplexity, InSamplePerplexity

__all__ = ["Coherence", "CompletionPerplexity", "InSamplePerplexity", "TopicDiversity"]
