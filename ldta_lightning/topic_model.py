"""The topic model, which stands without Lightning. ``LDTAModule`` adds the hooks for a Trainer.

The work is done in ``model``, ``analysis`` and ``fitting``. pandas and the readers are imported on first use.
"""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from ldta_lightning.analysis.nodes import Node
from ldta_lightning.analysis.wording import wording_of, wording_table
from ldta_lightning.common.devices import Conversion, moved, within_reach, without_autocast
from ldta_lightning.common.errors import LDTAError, check_number, ignoring_warnings
from ldta_lightning.common.files import PathLike
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.few import are_few_texts, batch_of_few
from ldta_lightning.data.corpus.vectorizer import UNKNOWN_TEXT, Documents, Vectorizer
from ldta_lightning.data.text.tokenizers import Tokenizer
from ldta_lightning.model import sampling, unmeasured
from ldta_lightning.model.io import files, folders, format_1, loading, migrations, plain
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.io.sharing import Shareable, Shared
from ldta_lightning.model.parameters import Parameters, stored_tree, under
from ldta_lightning.model.posterior import Posterior, posterior_of
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import FROM_FILES, IN_INFERENCE, STORED_TREE, WITHOUT_THEMES, Settings
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree

if TYPE_CHECKING:
    import pandas as pd

    from ldta_lightning.analysis.tables import Overview
    from ldta_lightning.data.batching.inputs import Input

# A topic is empty if it has less than this part of an even share of the tokens, and its smoothing outweighs them.
_EMPTY_SHARE = 0.02

# In a topic with nothing but smoothing, no word is this many times more probable than another.
_UNIFORM = 1.001


def settings_from(arguments: Mapping[str, object]) -> Settings:
    """Check a user's arguments. Unlike a checkpoint's settings, they may name a file of keywords or themes."""
    values = {name: format_1.tree_of_config(value) if name == "tree" else value for name, value in arguments.items()}
    for name in FROM_FILES:
        path = values.get(name)
        if isinstance(path, str | os.PathLike):
            from ldta_lightning.data.readers.mappings import read_mapping

            values[name] = read_mapping(path) or {}
    return Settings.of(values)


@cache
def _inputs() -> ModuleType:
    """The readers are slow to import, and an import statement in ``encode`` would slow it down on a short text."""
    return import_module("ldta_lightning.data.batching.inputs")


class TopicModel(nn.Module, Shareable, metaclass=HidesInternals):
    """A topic model without Lightning, as ``analyze`` returns it. ``LDTAModule`` is this with a Trainer's hooks.

    It has settings, parameters, a vocabulary and a record of the fits so far.

    Args:
        settings: Those of ``LDTAModule``.

    Example:
        >>> from ldta_lightning import TopicModel, examples
        >>> isinstance(examples.model(), TopicModel)
        True
    """

    def __init__(self, **settings: object) -> None:
        super().__init__()
        self.settings = settings_from(settings)
        self.given_settings = [name for name, value in settings.items() if name != "num_topics" or value is not None]
        tree = self.settings.first_tree()
        if self.settings.tree != STORED_TREE:
            self.settings.prior_on(tree)  # This refuses a concentration of the wrong length now, and not at the fit.
        self.core = Parameters(tree, self.settings.backend)
        self.record = Record()
        self._vectorizer: Vectorizer | None = None

    @property
    def num_topics(self) -> int:
        """The number of topics, K."""
        return self.tree.num_topics

    @property
    def tree(self) -> Tree:
        """The tree of the prior, which was given or learned."""
        return self.core.tree

    @property
    def topics(self) -> Tensor:
        """A ``(K, V)`` copy of the topic-word probabilities φ, as from gensim's ``get_topics()``. Rows sum to one.

        With ``content``, these are what its values share.
        """
        self.check_fitted()
        if self.record.wording is not None:
            return self.topics_for(None)
        return moved(self.core.topics.clone(memory_format=torch.contiguous_format), self.core.home)

    def topics_for(self, value: object) -> Tensor:
        """Return the topic-word probabilities for one level of the ``content`` covariate.

        Args:
            value: A level of the category, or a number or date, or the name of its period. None stands for the shared
                topics.

        Returns:
            ``(K, V)`` probabilities, whose rows sum to one.

        Raises:
            LDTAError: If the model was not fitted with ``content``, or does not know the value.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model_with_content()
            >>> petrol = model.vocabulary.index("petrol")
            >>> bool(model.topics_for("British")[:, petrol].max() > 5 * model.topics_for("American")[:, petrol].max())
            True
        """
        wording = wording_of(self)
        level = None if value is None else wording.values.place_of(value)
        with without_autocast(self.core.table.device):
            table = wording.topics_for(level, self.core.word_topics)
        return moved(table[:, : self.num_topics].T.contiguous(), self.core.home)

    @property
    def prior(self) -> DirichletTree:
        """A copy of the prior over a document's proportions. With covariates, it is the corpus's average."""
        self.check_fitted()
        return DirichletTree(self.tree, moved(self.core.concentration.clone(), self.core.home))

    @property
    def vocabulary(self) -> list[str]:
        """The words in column order. Columns without names are named by their numbers."""
        return list(self.vectorizer.words)

    @property
    def history(self) -> list[float]:
        """The objective per token of each epoch so far."""
        return list(self.record.objectives)

    # Inference

    def encode(
        self,
        documents: Documents,
        metadata: object = None,
        metadata_key: str | None = None,
        *,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> Batch:
        """Count the model's words in some documents, as gensim's ``doc2bow`` does.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.

        Returns:
            A batch with a row of counts for each document, and the columns that the covariates name.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> int(model.encode(["Oil, oil and wheat."]).to_scipy().sum())
            3
        """
        vectorizer = self.vectorizer
        has_more = metadata is not None or metadata_key is not None or embeddings is not None
        if are_few_texts(documents) and not has_more and vectorizer.landmarks is None:
            return batch_of_few(documents, vectorizer)
        inputs = _inputs()
        embedding = inputs.embedding_for(vectorizer, embeddings, use_embeddings)
        batch = inputs.as_batch(documents, vectorizer, self.columns_of_documents, metadata, metadata_key, embedding)
        return cast(Batch, batch)

    def infer(
        self,
        documents: Documents,
        inference: str | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        metadata: object = None,
        metadata_key: str | None = None,
        *,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> Posterior:
        """Infer the posterior of each document. A document with no known words gets the prior.

        Args:
            documents: An ``LDTADataModule``, or any source in memory that it takes, such as strings, token lists, a
                data frame or a count matrix. A batch is taken too, and so are images if the model was fitted on them.
            inference: The method, "cvb0", "vi" or "ep". By default it is the model's own.
            max_inner_iter: The maximum number of iterations for a document. By default it is the model's own, or 100.
            inner_tol: The tolerance at which a document stops. By default it is the model's own, or 0.001.
            metadata: The covariates and content, if the documents have no such columns: a data frame, a dict of lists
                or a file. Its rows are matched as in ``LDTADataModule``. Without any, a document gets the average
                prior.
            metadata_key: The column of ``metadata`` that holds the documents' ids. By default it is detected.
            embeddings: The documents' vectors, for a model that was fitted with embeddings: an array with a row for
                each, or the name of a column. By default the model's encoder makes them from the texts.
            use_embeddings: If False, such a model reads the words alone, and loads no encoder. Default: ``True``.

        Returns:
            A named tuple of ``mean``, the ``(M, K)`` proportions; ``concentration``, which is ``(M, D)``; and
            ``log_evidence``, which is ``(M,)``.

        Raises:
            LDTAError: If the model is not fitted, if counts have another vocabulary than the model's, or if a document
                has no row in ``metadata``.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.infer(["Crude oil", "A piano concert"]).log_evidence.shape
            torch.Size([2])
        """
        method = self.inference_settings(inference, max_inner_iter, inner_tol).method(IN_INFERENCE)
        batch = self.encode(documents, metadata, metadata_key, embeddings=embeddings, use_embeddings=use_embeddings)
        return posterior_of(batch, self.core, self.record, method)

    def transform(
        self,
        documents: Documents,
        inference: str | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        metadata: object = None,
        metadata_key: str | None = None,
        *,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> Tensor:
        """Infer each document's topic proportions. This is ``get_document_topics`` in gensim, and ``theta`` in stm.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            inference, max_inner_iter, inner_tol: These are as for ``infer``.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.

        Returns:
            The ``(M, K)`` posterior means, with a row for each document in order.

        Raises:
            LDTAError: In the same cases as ``infer``.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.transform(["Crude oil from the refinery"]).argmax(1)
            tensor([0])
        """
        return self.infer(
            documents,
            inference,
            max_inner_iter,
            inner_tol,
            metadata,
            metadata_key,
            embeddings=embeddings,
            use_embeddings=use_embeddings,
        ).mean

    def group_proportions(
        self,
        documents: Documents,
        inference: str | None = None,
        metadata: object = None,
        metadata_key: str | None = None,
        *,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> Tensor:
        """Infer how much of each document is about each group of topics.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            inference: This is as for ``infer``.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.

        Returns:
            The ``(M, groups)`` proportions, in the order of ``tree.groups``.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.group_proportions(["Oil and wheat, corn and petrol"]).round()
            tensor([[1., 0.]])
        """
        return self.prior.group_masses(
            self.transform(
                documents,
                inference,
                metadata=metadata,
                metadata_key=metadata_key,
                embeddings=embeddings,
                use_embeddings=use_embeddings,
            )
        )

    def sample(self, num_documents: int, length: int | Sequence[int] = 100, seed: int = 0) -> sampling.Sample:
        """Draw a corpus from the generative process.

        Args:
            num_documents: The number of documents, M.
            length: The number of tokens in every document, or a number for each. Default: ``100``.
            seed: The seed of the draws. Default: ``0``.

        Returns:
            A named tuple of ``counts``, a sparse ``(M, V)`` matrix, and ``proportions``, which is ``(M, K)``.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> int(model.sample(5, length=20).counts.sum())
            100
        """
        check_number("num_documents", num_documents, 1, whole=True)
        lengths = np.asarray(length)
        if lengths.shape not in ((), (num_documents,)) or lengths.dtype.kind not in "iu" or (lengths < 0).any():
            raise LDTAError("length must be a whole number of tokens, or one for each document.")
        return sampling.sample(self.topics, self.prior, np.broadcast_to(lengths, num_documents), seed)

    # Words and tables

    def top_words(self, count: int = 10, relevance: float = 1.0) -> list[list[str]]:
        """List each topic's top words.

        Args:
            count: The number of words for each topic, ``topn`` in gensim. Default: ``10``.
            relevance: The λ of Sievert and Shirley, ``lambda`` in pyLDAvis. At 1, words are ranked by probability, and
                lower values favour words that are specific to a node. Default: ``1.0``.

        Returns:
            A list for each topic, with the best word first. An empty topic has no words.

        References:
            Sievert and Shirley (2014), "LDAvis: A method for visualizing and interpreting topics".

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> "guitar" in model.top_words(8)[3]
            True
        """
        overview = self.overview()
        return [overview.top_words(topic, count, relevance) for topic in range(self.num_topics)]

    def group_words(self, group: int | str, count: int = 10, relevance: float = 1.0) -> list[str]:
        """List the top words of a node of the tree.

        Args:
            group: The node's number or name.
            count: The number of words. Default: ``10``.
            relevance: This is as for ``top_words``. Default: ``1.0``.

        Returns:
            The words, with the best first.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> {"oil", "wheat"} <= set(model.group_words("goods", 16))
            True
        """
        return self.overview().top_words(group, count, relevance)

    def summary(self, count: int = 8, relevance: float | None = None, language: str | None = None) -> str:
        """Describe the tree as text, for printing.

        Args:
            count: The number of words for each node. Default: ``8``.
            relevance: If this is given, each node is shown by its top words, ranked as in ``top_words``. By default it
                is shown by the words that distinguish it from its siblings.
            language: For a model of several languages that was fitted with embeddings, the one whose words to show, by
                its name or code. By default it is the corpus's main one.

        Returns:
            A line for each node, with its share and its words. It is drawn in ASCII if the console has no box lines.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.summary().splitlines()[0]
            '4 topics, 2 groups, 32 words'
        """
        return self.overview(language).summary(count, relevance)

    def topic_table(self, count: int = 10, relevance: float = 1.0) -> "pd.DataFrame":
        """Tabulate the topics and groups, as BERTopic's ``get_topic_info`` does.

        Args:
            count: The number of words for each node. Default: ``10``.
            relevance: This is as for ``top_words``. Default: ``1.0``.

        Returns:
            A row for each node. ``stability`` is the share of the initialisation's short fits that found the topic. It
            is missing for groups, and where there was a single initialisation.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> list(model.topic_table().columns)
            ['node', 'name', 'is_topic', 'parent', 'share', 'words', 'stability']
        """
        return self.overview().topic_table(count, relevance)

    def word_table(self, count: int = 10, relevance: float = 1.0) -> "pd.DataFrame":
        """Tabulate the topics' top words.

        Args:
            count: The number of words for each topic. Default: ``10``.
            relevance: This is as for ``top_words``. Default: ``1.0``.

        Returns:
            A row for each top word of each topic that is not empty.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> list(model.word_table().columns)
            ['topic', 'rank', 'word', 'probability', 'relevance']
        """
        return self.overview().word_table(count, relevance)

    def document_table(self, documents: Documents, count: int = 5) -> "pd.DataFrame":
        """Tabulate the documents that are most about each topic, as stm's ``findThoughts`` does.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            count: The number of documents for each topic. Default: ``5``.

        Returns:
            A row for each top document of each topic that is not empty, with the beginning of its text. Of several
            documents with the same words, only one is listed.

        Example:
            >>> from ldta_lightning import examples
            >>> stories, model = examples.stories(), examples.model()
            >>> list(model.document_table(stories["text"]).columns)
            ['topic', 'proportion', 'row', 'id', 'text']
        """
        from ldta_lightning.analysis.documents import document_table

        return document_table(self, self.open(documents), count)

    def proportion_table(
        self,
        documents: Documents,
        nodes: Iterable[Node] | None = None,
        metadata: object = None,
        by: str | None = None,
        metadata_key: str | None = None,
        *,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> "pd.DataFrame":
        """Tabulate how much of each document is about some topics or groups.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            nodes: The names or numbers of the topics or groups. By default they are all the topics.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.
            by: A column to average by, weighting each document by its number of counted words. With "document",
                passages are put together again.

        Returns:
            A row for each document, a column for each node under its name, and ``leading``, which is the name of the
            largest of them, or None for a document with no known word. The table has the input's pandas index or
            ``obs_names``, or else its ids. With ``by``, it has a row for each value of that column.

        Raises:
            LDTAError: If a node or the column ``by`` does not exist.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.proportion_table(["Oil and wheat", "Piano"], ["goods", 3])["leading"].tolist()
            ['goods', 'topic 3']
        """
        from ldta_lightning.analysis.documents import proportion_table

        return proportion_table(
            self, self.open(documents, metadata, metadata_key, embeddings, use_embeddings), nodes, by
        )

    def assignment_table(
        self,
        documents: Documents,
        least: float = 0.05,
        metadata: object = None,
        metadata_key: str | None = None,
        *,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> "pd.DataFrame":
        """Tabulate the topics that each word of each document is assigned to (``per_word_topics`` in gensim).

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            least: The minimum probability for a topic to be listed. A word's most probable topic is always listed.
                Default: ``0.05``.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.

        Returns:
            A row for each ``topic`` of each known ``word`` of the document in each ``row``, with the word's ``count``
            there and the topic's ``probability``. A word's most probable topic comes first. Documents that have ids
            also get ``id``.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.assignment_table(["Oil, oil and a piano"])[["word", "count", "topic"]].values.tolist()
            [['oil', 2.0, 0], ['piano', 1.0, 3]]
        """
        from ldta_lightning.analysis.assignments import assignment_table

        return assignment_table(self, self.open(documents, metadata, metadata_key, embeddings, use_embeddings), least)

    def effects(
        self,
        documents: Documents,
        of: str,
        adjust: Sequence[str] | str = (),
        cluster: str | None = None,
        level: float = 0.95,
        metadata: object = None,
        metadata_key: str | None = None,
        *,
        weights: str | None = None,
        baseline: object = None,
        coded: object = None,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> "pd.DataFrame":
        """Estimate how the share of each topic and group depends on a term, as stm's ``estimateEffect`` does.

        The topics are held fixed.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            of: The term: a column, ``s(column)`` for a smooth curve, ``c(column)`` for a category, or ``a:b``.
            adjust: Other terms, which are held equal.
            cluster: A column that says which documents belong together, such as the paragraphs of a speech. For
                passages it is ``document`` by default, and "" asks for none.
            level: The confidence level of the intervals. Default: ``0.95``.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.
            weights: A column of sampling weights, as from a survey.
            baseline: The value of the term to compare with, which is a tuple for an interaction. By default it is the
                first.
            coded: People's codes for a random sample, as for ``validation_table``. The shares are then those of the
                documents that people would code so, for the nodes that they coded, and ``observed`` is of the sample.

        Returns:
            A row for each ``node`` (with its ``name``) and each ``value`` of the term. ``share`` is the expected
            proportion at that value, averaged over the documents' other terms, and ``effect`` is its difference from
            the baseline's. Each has an interval, from ``_low`` to ``_high``. ``q_value`` is the effect's p-value,
            adjusted for the whole table's tests, and ``node_q_value`` tests whether the node varies with the term at
            all. A number with over ten distinct values is shown on a grid. ``documents`` counts those at or nearest to
            the value, and ``observed`` is their mean share. ``attrs["shape"]`` says what was fitted.

        Raises:
            LDTAError: If a column is missing or constant, if its dates could be read in two ways, or if a term follows
                from the others.

        Example:
            >>> from ldta_lightning import examples
            >>> stories, model = examples.stories(), examples.model()
            >>> table = model.effects(stories, "label")
            >>> table[(table.name == "goods") & (table.q_value < 0.05)].value.tolist()
            ['music', 'sport']
        """
        from ldta_lightning.analysis.coding import tables
        from ldta_lightning.analysis.effects.table import Sampling, effects

        opened = self.open(documents, metadata, metadata_key, embeddings, use_embeddings)
        if coded is not None:
            return tables.effects(self, opened, of, adjust, Sampling(cluster, weights, level), baseline, coded)
        return effects(self, opened, of, adjust, Sampling(cluster, weights, level), baseline)

    def validation_table(
        self,
        documents: Documents,
        coded: object,
        *,
        cluster: str | None = None,
        weights: str | None = None,
        level: float = 0.95,
        metadata: object = None,
        metadata_key: str | None = None,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> "pd.DataFrame":
        """Compare the model with people's codes for a random sample, and estimate each theme's true share.

        Args:
            documents: All the documents: an ``LDTADataModule``, or anything that ``infer`` takes.
            coded: A column that has a node's name, a list of names or "no theme" for the sample, and is missing
                elsewhere. It may also be the file that ``ldta sample`` wrote, once it is coded, or a data frame like
                it.
            cluster, weights, level, metadata, metadata_key, embeddings, use_embeddings: These are as for ``effects``.

        Returns:
            A row for each ``node`` that has a ``name`` or a code. ``precision``, ``recall`` and ``f1`` compare the
            codes with each document's leading theme, and where documents have several codes, with any other theme that
            has a quarter of it. ``model_share`` is the model's mean proportion. ``share`` estimates the share of these
            documents that people would code so, with an interval from ``share_low`` to ``share_high``. ``coded`` counts
            the node's documents in the sample.

        Raises:
            LDTAError: If a code names no node, if under ten documents are coded, or if a sample is of other documents.

        References:
            Angelopoulos, Bates, Fannjiang, Jordan and Zrnic (2023), "Prediction-powered inference".

        Example:
            >>> from ldta_lightning import examples
            >>> stories, model = examples.stories(), examples.model()
            >>> codes = ["goods" if label in ("oil", "farm") else "leisure" for label in stories["label"][:60]]
            >>> table = model.validation_table(stories, "code", metadata={"code": codes + [None] * 140})
            >>> table[["name", "f1"]].values.tolist()
            [['goods', 1.0], ['leisure', 1.0]]
        """
        from ldta_lightning.analysis.coding.tables import Sampling, validation_table

        opened = self.open(documents, metadata, metadata_key, embeddings, use_embeddings)
        return validation_table(self, opened, coded, Sampling(cluster, weights, level))

    def change_table(
        self,
        documents: Documents,
        time: str,
        since: object = None,
        *,
        cluster: str | None = None,
        weights: str | None = None,
        level: float = 0.95,
        metadata: object = None,
        metadata_key: str | None = None,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> "pd.DataFrame":
        """Rank the topics and groups by how much their shares have risen since some time.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            time: A column of dates or numbers. Documents that have none are left out, with a warning.
            since: The first time that counts as after. By default the last fifth of the documents are after it.
            cluster, weights, level, metadata, metadata_key, embeddings, use_embeddings: These are as for ``effects``.

        Returns:
            A row for each ``node`` (with its ``name``), with the largest rise first. It has the mean share ``before``
            and ``after``, their difference ``change`` with an interval from ``change_low`` to ``change_high``, its
            ``q_value``, and ``peak``, the time of the node's highest share. ``attrs["since"]`` has the time used.

        Raises:
            LDTAError: If the column is missing or holds no times, or if ``since`` leaves one side empty.

        Example:
            >>> from ldta_lightning import examples
            >>> texts = ["oil crude barrel", "piano guitar"] * 40 + ["wheat corn harvest"] * 20
            >>> table = examples.model().change_table(texts, "day", metadata={"day": range(100)})
            >>> table.name[0], table.attrs["since"]
            ('topic 1', '80')
        """
        from ldta_lightning.analysis.effects.change import Sampling, change_table

        opened = self.open(documents, metadata, metadata_key, embeddings, use_embeddings)
        return change_table(self, opened, time, since, Sampling(cluster, weights, level))

    def outcome_table(
        self,
        documents: Documents,
        column: str,
        *,
        cluster: str | None = None,
        weights: str | None = None,
        level: float = 0.95,
        metadata: object = None,
        metadata_key: str | None = None,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> "pd.DataFrame":
        """Estimate the mean of a number, such as a rating, among the text about each topic and group.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            column: A column of numbers or truth values. Documents that have none are left out, with a warning.
            cluster, weights, level, metadata, metadata_key, embeddings, use_embeddings: These are as for ``effects``.

        Returns:
            A row for each ``node`` (with its ``name``). It has the node's ``share`` of the text, the ``mean`` of the
            column there with an interval from ``mean_low`` to ``mean_high``, and ``impact``, by which the overall mean
            would rise without that text. ``attrs["overall"]`` has the overall mean.

        Raises:
            LDTAError: If the column is missing or constant, or holds no numbers.

        Example:
            >>> from ldta_lightning import examples
            >>> texts = ["oil crude barrel", "piano guitar"] * 40
            >>> table = examples.model().outcome_table(texts, "stars", metadata={"stars": [1, 5] * 40})
            >>> table.set_index("name")["mean"][["goods", "leisure"]].round().tolist()
            [1.0, 5.0]
        """
        from ldta_lightning.analysis.effects.outcome import Sampling, outcome_table

        opened = self.open(documents, metadata, metadata_key, embeddings, use_embeddings)
        return outcome_table(self, opened, column, Sampling(cluster, weights, level))

    def keyword_table(self, suggestions: int = 5) -> "pd.DataFrame":
        """Tabulate how well each keyword fits its theme, and suggest further words.

        Args:
            suggestions: The maximum number of words to suggest for each theme. Default: ``5``.

        Returns:
            A row for each keyword and each ``suggested`` word of each ``theme``, with its ``count`` in the corpus, its
            ``rank`` among the theme's words, and the ``share`` of its uses that go to the theme.

        Raises:
            LDTAError: If the model was not fitted with keywords.

        Example:
            >>> from ldta_lightning import LDTAModule, examples
            >>> data, trainer = examples.data(), examples.trainer()
            >>> themed = LDTAModule(4, keywords={"energy": ["oil"], "music": ["piano"]})
            >>> trainer.fit(themed, data)
            >>> list(themed.keyword_table().columns)
            ['theme', 'keyword', 'suggested', 'count', 'rank', 'share']
        """
        from ldta_lightning.analysis.keywords import keyword_table

        return keyword_table(self, suggestions)

    def wording_table(self, nodes: Iterable[Node] | None = None, count: int = 10) -> "pd.DataFrame":
        """Tabulate the words by which each value of ``content`` puts a topic differently, as stm's ``sageLabels`` does.

        Args:
            nodes: The names or numbers of topics or groups. By default they are all the topics. "all topics" stands for
                the root, and gives the words that a value uses more whatever the topic.
            count: The maximum number of words for each node and value. Default: ``10``.

        Returns:
            A row for each ``word`` that a ``value`` uses more in a ``node`` (with its ``name``), beyond what it does in
            all topics, with the most certain first. ``log_ratio`` is the log of the shrunken ratio of its count to the
            expected one. ``z`` is at least 3. It allows for a document repeating a word, but takes the documents to be
            independent, so it overstates the evidence where a few speakers or donors say much. The table is empty if
            the values word no topic differently.

        Raises:
            LDTAError: If the model was not fitted with ``content``.

        Example:
            >>> from ldta_lightning import examples
            >>> table = examples.model_with_content().wording_table(["all topics"], 1)
            >>> table[["value", "word"]].values.tolist()
            [['American', 'gasoline'], ['British', 'petrol']]
        """
        return wording_table(self, nodes, count)

    def novelty(
        self,
        documents: Documents,
        *,
        metadata: object = None,
        metadata_key: str | None = None,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> Tensor:
        """Score how far each document is from all that the model has seen.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.

        Returns:
            ``(M,)`` scores, which are higher for what is new, and zero for an empty document. With embeddings a score
            is the cosine distance to the nearest landmark, averaged over a text's passages. Otherwise it is the
            negative log evidence for each token, with unknown words counted as very rare ones.

        Example:
            >>> from ldta_lightning import examples
            >>> usual, new = examples.model().novelty(["Crude oil in a barrel", "Oil on a canvas by a painter"])
            >>> bool(new > usual)
            True
        """
        from ldta_lightning.analysis.novelty.scores import novelty

        with ignoring_warnings(UNKNOWN_TEXT):
            scores = novelty(self, self.open(documents, metadata, metadata_key, embeddings, use_embeddings))
        return moved(torch.from_numpy(scores).to(self.core.concentration.dtype), self.core.home)

    # Edits, each of which returns a new model

    def extend(
        self,
        documents: Documents,
        num_topics: int | None = None,
        *,
        metadata: object = None,
        metadata_key: str | None = None,
        embeddings: object = None,
    ) -> Self:
        """Add topics for what some documents bring that is new, with the words and landmarks that those need.

        Args:
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            num_topics: The number of topics to add. By default there is one for each new theme, which may be none.
            metadata, metadata_key, embeddings: These are as for ``infer``.

        Returns:
            A new model. Its first K topics are the old ones, with their numbers and names, and the new ones follow
            under the root, with the largest first. The groups' numbers move up behind them.

        Raises:
            LDTAError: If there are too few documents for ``num_topics``, or if the model has embeddings and they do
                not.

        Example:
            >>> from ldta_lightning import examples
            >>> words = "volcano lava crater magma ash eruption".split()
            >>> news = [f"{a} {b}" for a in words for b in words if a < b] + examples.stories()["text"][:40]
            >>> extended = examples.model().extend(news)
            >>> extended.num_topics, "lava" in extended.top_words()[4]
            (5, True)
        """
        from ldta_lightning.analysis.novelty.extending import extend

        with ignoring_warnings(UNKNOWN_TEXT):
            return extend(self, self.open(documents, metadata, metadata_key, embeddings), num_topics)

    def rename(self, names: Mapping[Node, str] | Sequence[str]) -> Self:
        """Name topics and groups, as BERTopic's ``set_topic_labels`` does.

        Args:
            names: A dict from the nodes' numbers or present names to new names, or a list with a name for each topic.

        Returns:
            A new model, whose summary, tables, plots and report use the names.

        Raises:
            LDTAError: If a node does not exist, or if two nodes would have the same name.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.rename({0: "first", "goods": "trade"}).tree.leaves("trade")
            [0, 1]
        """
        from ldta_lightning.analysis import editing

        return editing.rename(self, names)

    def name_topics(
        self,
        documents: Documents,
        llm: object = None,
        *,
        metadata: object = None,
        metadata_key: str | None = None,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> Self:
        """Give each topic and group that has no name a distinct one.

        Args:
            documents: An ``LDTADataModule``, or whatever ``transform`` takes. A name is a short phrase that the node's
                own documents use, or its leading words if they are counts.
            llm: A language model to write the names instead: a function from a prompt to text, or ``(URL, MODEL)`` of
                an OpenAI-compatible server, or a dict of ``url``, ``model`` and ``timeout``. It is sent words and
                excerpts of documents. The key is read from ``LDTA_LLM_KEY``. A node whose request fails keeps its
                plain name, with a warning.
            metadata, metadata_key, embeddings, use_embeddings: These are as for ``infer``.

        Returns:
            A new model. Its summary, tables and report mark the names that a language model wrote.

        Example:
            >>> from ldta_lightning import examples
            >>> named = examples.model().name_topics(examples.stories())
            >>> len(set(named.topic_table().name))
            6
        """
        from ldta_lightning.analysis.naming import names, server

        writer = server.language_model(llm)
        return names.name_topics(self, self.open(documents, metadata, metadata_key, embeddings, use_embeddings), writer)

    def merge(self, *topics: Iterable[Node] | Node, name: str | None = None) -> Self:
        """Merge topics, as BERTopic's ``merge_topics`` does. The result has the words and the share of its parts.

        Args:
            topics: A list of the names or numbers of topics or groups. Several lists make several mergers at once, and
                a group by itself is merged into one topic.
            name: The name of the merged topic, if there is just one. By default it is its group's name, or its parts'
                names together.

        Returns:
            A new model. A merged topic takes the place of its first part, and the later topics move up.

        Raises:
            LDTAError: If a list has fewer than two topics, or if a topic is given twice.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.merge([2, 3], name="leisure time").tree
            Tree({'goods': [0, 1], 'leisure time': 2})
        """
        from ldta_lightning.analysis import editing

        return editing.merge(self, topics, name)

    def split(
        self,
        topic: Node,
        documents: Documents,
        into: int = 2,
        metadata: object = None,
        metadata_key: str | None = None,
    ) -> Self:
        """Split a topic, by fitting its own part of some documents anew. The other topics stay as they are.

        Args:
            topic: Its name or its number.
            documents: An ``LDTADataModule``, or anything that ``infer`` takes.
            into: The number of parts. Default: ``2``.
            metadata, metadata_key: These are as for ``infer``.

        Returns:
            A new model, in which the parts are a group with the topic's name. The largest keeps the topic's number, and
            the others come after the last topic. ``name_topics`` names them.

        Raises:
            LDTAError: If it is a group, or if too few of the documents are about it.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model().merge([2, 3], name="leisure time")
            >>> model.split("leisure time", examples.stories()).tree
            Tree({'goods': [0, 1], 'leisure time': [2, 3]})
        """
        from ldta_lightning.analysis import splitting

        return splitting.split(self, topic, self.open(documents, metadata, metadata_key), into)

    def reduce(self, num_topics: int) -> Self:
        """Reduce the number of topics, by repeatedly merging the two siblings whose subjects are most alike.

        Args:
            num_topics: The number of topics to be left, ``nr_topics`` in BERTopic.

        Returns:
            A new model. Each of its topics is made of whole topics of any finer reduction.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.reduce(2).tree.name(0)
            'goods'
        """
        from ldta_lightning.analysis import editing

        return editing.reduce(self, num_topics)

    def with_tree(self, tree: Spec | Tree | str) -> Self:
        """Put the topics on another tree, with the prior on that tree that is closest to the present one.

        Args:
            tree: A tree as ``LDTAModule`` takes it, whose leaves may also be the topics' names. With "learned", the
                tree stays as it is until a further fit regrows it.

        Returns:
            A new model with the same topics, shares and names.

        Raises:
            LDTAError: If the tree does not have each topic exactly once.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.with_tree({"pair": [0, 3], "rest": [1, 2]}).tree.leaves("pair")
            [0, 3]
        """
        from ldta_lightning.analysis import editing

        return editing.with_tree(self, tree)

    # Storage

    def save(self, path: PathLike) -> None:
        """Write a checkpoint that ``load_from_checkpoint``, a Trainer and every command can read. It needs no Trainer.

        Args:
            path: A file or an fsspec URL. It is written whole or not at all.

        Raises:
            LDTAError: If the model is not fitted, or if the file cannot be written.

        Example:
            >>> from ldta_lightning import LDTAModule, examples
            >>> model = examples.model()
            >>> model.save("stories.ckpt")
            >>> LDTAModule.load_from_checkpoint("stories.ckpt").num_topics
            4
        """
        header = {"format": files.FORMAT, "kind": files.TOPIC_MODEL}
        files.write(folders.as_checkpoint(files.KEY, header, self._stored_settings(), self._stored_state()), path)

    def shared(self) -> Shared:
        """Internal: return what goes into a folder."""
        from ldta_lightning.analysis import card

        return card.shared(self, self._stored_settings(), self._stored_state())

    @classmethod
    def from_folder(cls, folder: PathLike, map_location: files.MapLocation, settings: dict[str, Any]) -> Self:
        """Internal: load a folder as a checkpoint would be."""
        return cls.load_stored(folder, map_location, None, None, **settings)

    @classmethod
    def load_stored(
        cls,
        source: files.Source,
        map_location: files.MapLocation,
        from_hparams_file: Mapping[str, object] | None,
        strict: bool | None,
        /,
        tokenizer: Tokenizer | None = None,
        embedding_model: object = None,
        **settings: object,
    ) -> Self:
        """Internal: load a checkpoint or a folder, with what it could not hold."""
        model = loading.load(
            cls, loading.TOPIC_MODEL, source, settings, map_location, from_hparams_file, strict, tokenizer
        )
        model.given_settings = [name for name in settings if name in Settings.names()]
        if tokenizer is not None:
            model.vectorizer = model.vectorizer.with_tokenizer(tokenizer)
        if embedding_model is not None:
            model.vectorizer = model.vectorizer.with_given_encoder(embedding_model)
        return model

    def _stored_state(self) -> Stored:
        self.check_fitted()
        return {name: value.cpu() if isinstance(value, Tensor) else value for name, value in self.state_dict().items()}

    def _stored_settings(self) -> dict[str, object]:
        return self.settings.plain()

    def on_load_checkpoint(self, checkpoint: Stored) -> None:
        self.adopt_checkpoint(checkpoint)
        checkpoint["state_dict"].pop("anchor", None)  # Only a Trainer needs this parameter.

    def adopt_checkpoint(self, checkpoint: Stored, own_names: Collection[str] = ()) -> Settings:
        """Internal: take a checkpoint's size and settings, apart from those that the user gave.

        Return the stored settings.
        """
        checkpoint = files.checked(checkpoint, files.TOPIC_MODEL)
        stored = loading.stored_settings(loading.admit(checkpoint, [*loading.arguments_of(type(self)), *own_names]))
        state = checkpoint["state_dict"]
        given = {name: getattr(self.settings, name) for name in self.given_settings}
        with plain.reporting_damage():
            settings = loading.change(stored, state, given)
            if settings.max_inner_iter == stored.max_inner_iter:
                loading.check_iterations(stored.max_inner_iter, "Give another max_inner_iter when you load it.")
            self.core = self.core.blank(stored_tree(under("core.", state)))
            self.use_settings(settings)
            self.to(state["core.word_topics"].dtype)
        return stored

    def get_extra_state(self) -> Stored:
        """The record and the vocabulary are in the state dict, which is all that ``ddp_spawn`` returns."""
        return loading.extra_state(self.record, self._vectorizer)

    def set_extra_state(self, state: Stored) -> None:
        with plain.reporting_damage():
            state = migrations.extra_state(state)
            self.record = Record.from_state(state["record"])
            self._drop_unwanted_parts()
            self._vectorizer = loading.stored_vectorizer(state["vectorizer"], self._vectorizer)

    def _load_from_state_dict(self, state: Stored, prefix: str, *others: object) -> None:  # type: ignore[override]
        """The settings follow the tree of the state, so that they never tell of another."""
        super()._load_from_state_dict(state, prefix, *others)  # type: ignore[arg-type]
        table = state.get(f"{prefix}core.word_topics")
        if table is not None:
            self._check_sizes(len(table), state.get(f"{prefix}core.landmark_topics"))

        if f"{prefix}core.parents" in state:
            tree = stored_tree(under(f"{prefix}core.", state))
            if self.record.regression is not None:
                with plain.reporting_damage():
                    self.record.regression.check(tree)
            follows = self.settings.tree == STORED_TREE or not self.settings.allows(tree)
            if follows and tree.num_topics == self.num_topics:
                self.use_settings(self.settings.changed(WITHOUT_THEMES | {"tree": tree}))

    def _check_sizes(self, num_words: int, landmark_topics: Tensor | None) -> None:
        """Refuse a stored model whose parts do not fit each other."""
        record = self.record
        if self._vectorizer is not None and num_words != len(self._vectorizer.words):
            raise LDTAError("the stored model is damaged: its topics and its vocabulary differ in size.")
        loading.check_landmarks(landmark_topics, record, self._vectorizer)
        if record.ensemble is not None:
            record.ensemble.check(num_words)
        if record.seed_words is not None:
            record.seed_words.check(self.num_topics, num_words)
        if record.wording is not None:
            block_sizes = [num_words]
            if self._vectorizer is not None and self._vectorizer.landmarks:
                block_sizes.append(len(self._vectorizer.landmarks))
            record.wording.check(self.num_topics, block_sizes)

    def _apply(self, fn: Conversion, recurse: bool = True) -> Self:
        return super()._apply(within_reach(fn), recurse)

    def pickled(self) -> Stored:
        """Internal: return the versioned state that a pickle holds."""
        return loading.ModelParts(self.settings, self.core, self.record, self._vectorizer).pickled()

    def restore_pickled(self, state: Stored) -> None:
        """Internal: take back what ``pickled`` returned."""
        self.settings, self.core, self.record, self._vectorizer = loading.ModelParts.unpickled(state)

    def __getstate__(self) -> Stored:
        """Our own parts give way to their versioned state. What torch, Lightning or a subclass keeps stays."""
        attributes = dict(super().__getstate__())
        for name in ("settings", "record", "_vectorizer"):
            del attributes[name]
        attributes["_modules"] = {name: module for name, module in self._modules.items() if name != "core"}
        return attributes | {files.KEY: self.pickled()}

    def __setstate__(self, state: Stored) -> None:
        super().__setstate__({name: value for name, value in state.items() if name != files.KEY})
        self.restore_pickled(state[files.KEY])

    # What the package's other modules use

    def use_settings(self, settings: Settings) -> None:
        """Internal: take settings that have been checked against the parameters."""
        self.settings = settings
        self.core.set_backend(settings.backend)
        self._drop_unwanted_parts()

    def _drop_unwanted_parts(self) -> None:
        if not self.settings.covariates:
            self.record.regression = None
        if not self.settings.content:
            self.record.wording = None

    @property
    def columns_of_documents(self) -> tuple[str, ...]:
        """Internal: the columns that a document's prior and words depend on."""
        return self.record.columns

    @property
    def is_fitted(self) -> bool:
        """Internal: whether there are topics and a vocabulary."""
        return self._vectorizer is not None

    def check_fitted(self) -> None:
        """Internal: refuse a model that has no topics yet."""
        if not self.is_fitted:
            raise LDTAError("the model is not fitted. Call Trainer.fit, load_from_checkpoint or from_parameters first.")

    @property
    def vectorizer(self) -> Vectorizer:
        """Internal: the vocabulary with the text settings."""
        self.check_fitted()
        return cast(Vectorizer, self._vectorizer)

    @vectorizer.setter
    def vectorizer(self, vectorizer: Vectorizer) -> None:
        vectorizer.check(self.core.num_words, None)
        if vectorizer.landmarks and not self.core.num_landmarks:  # Only the words are taken from another model.
            vectorizer = replace(vectorizer, landmarks=None)
        self._vectorizer = vectorizer

    def change_settings(self, changes: Mapping[str, object]) -> None:
        """Internal: apply or refuse new settings, as loading with them would."""
        state = {f"core.{name}": value for name, value in self.core.state().items()}
        settings = loading.change(self.settings, state, changes)
        self.core.restore(under("core.", state))
        self.use_settings(settings)

    def inference_settings(
        self, inference: str | None, max_inner_iter: int | None, inner_tol: float | None
    ) -> Settings:
        """Internal: return the model's settings, with those of these that are given."""
        given = {"inference": inference, "max_inner_iter": max_inner_iter, "inner_tol": inner_tol}
        changes = {name: value for name, value in given.items() if value is not None}
        if changes:
            return self.settings.changed(changes)
        return self.settings

    def empty_topics(self) -> np.ndarray:
        """Internal: return ``(K,)`` booleans for the topics that hold next to no words, and so are mostly smoothing."""
        self.check_fitted()
        if not self.record.updates:
            # Topics that were given have no counts, and can only be told by their shape.
            lowest, highest = (extreme.numpy(force=True) for extreme in self.core.topics.aminmax(dim=1))
            return np.asarray(highest < _UNIFORM * lowest) & (self.core.num_words > 1)
        smoothing = self.record.smoothing * self.core.num_words
        tokens = self.core.totals[: self.num_topics].numpy(force=True) - smoothing
        is_empty = np.asarray(tokens < min(_EMPTY_SHARE * tokens.mean(), max(smoothing, 1)))
        if self.record.seed_words:
            is_empty[self.record.seed_words.unfound_topics()] = True
        return is_empty

    def imputed(self, batch: Batch) -> Batch:
        """Internal: return the batch with counts drawn for any genes that it has not measured."""
        if batch.measured is None or not batch.num_documents:
            return batch
        unit = self.core.count_unit
        random = np.random.default_rng([self.settings.seed, *batch.rows[:1].tolist()])
        proportions = self.transform(batch).numpy(force=True)
        topics = self.core.topics.numpy(force=True)
        measured = batch.measured.numpy(force=True)
        counts = unmeasured.imputed(batch.to_scipy() / unit, proportions, topics, measured, random) * unit
        return batch.with_counts(counts)._replace(measured=None)

    def overview(self, language: str | None = None) -> "Overview":
        """Internal: return what the tables, the plots and the report are made from."""
        from ldta_lightning.analysis.tables import Overview

        return Overview(self, language)

    def open(
        self,
        documents: Documents,
        metadata: object = None,
        metadata_key: str | None = None,
        embeddings: object = None,
        use_embeddings: bool = True,
    ) -> "Input":
        """Internal: open any documents as this model reads them."""
        from ldta_lightning.data.batching.inputs import Input, embedding_for

        embedding = embedding_for(self.vectorizer, embeddings, use_embeddings)
        return Input(documents, self.vectorizer, metadata, metadata_key, embedding)
