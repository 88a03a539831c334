"""A topic model that can say what its topics are about. pandas is imported when it first does."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ldta_lightning.analysis.editing import EditableModel
from ldta_lightning.analysis.nodes import Node
from ldta_lightning.data.corpus.vectorizer import Documents

if TYPE_CHECKING:
    import pandas as pd

    from ldta_lightning.analysis.tables import Overview
    from ldta_lightning.data.batching.inputs import Input


class DescribedModel(EditableModel):
    def overview(self) -> "Overview":
        """Internal: what the tables, the plots and the report are made from."""
        from ldta_lightning.analysis.tables import Overview

        return Overview(self)

    def open(self, documents: Documents, metadata: object = None, metadata_key: str | None = None) -> "Input":
        """Internal: any documents as this model reads them."""
        from ldta_lightning.data.batching.inputs import Input

        return Input(documents, self.vectorizer, metadata, metadata_key)

    def top_words(self, count: int = 10, relevance: float = 1.0) -> list[list[str]]:
        """Each topic's top words.

        Args:
            count: how many for each topic.
            relevance: 1 ranks words by probability; less favours those that are particular to a node.

        Returns:
            A list for each topic, the best word first. An empty topic has no words.

        Example:
            >>> "guitar" in model.top_words(8)[3]
            True
        """
        overview = self.overview()
        return [overview.top_words(topic, count, relevance) for topic in range(self.num_topics)]

    def group_words(self, group: int | str, count: int = 10, relevance: float = 1.0) -> list[str]:
        """The top words of a node of the tree.

        Args:
            group: the node's number or name.
            count: how many.
            relevance: 1 ranks words by probability; less favours those that are particular to a node.

        Returns:
            The words, the best first.

        Example:
            >>> {"oil", "wheat"} <= set(model.group_words("goods", 16))
            True
        """
        return self.overview().top_words(group, count, relevance)

    def summary(self, count: int = 8, relevance: float | None = None) -> str:
        """The tree as text, to print.

        Args:
            count: how many words for each node.
            relevance: show top words, as ``top_words`` ranks them. By default a node is shown by the words that set
                it apart from its siblings.

        Returns:
            A line for each node, with its share and words. It is drawn in ASCII if the console has no box lines.

        Example:
            >>> model.summary().splitlines()[0]
            '4 topics, 2 groups, 32 words'
        """
        return self.overview().summary(count, relevance)

    def topic_table(self, count: int = 10, relevance: float = 1.0) -> "pd.DataFrame":
        """A table of the topics and groups.

        Args:
            count: how many words for each node.
            relevance: 1 ranks words by probability; less favours those that are particular to a node.

        Returns:
            A row for each node. ``stability`` is the share of the pooled starts that found a topic; it is missing for
            groups, and where there was one start.

        Example:
            >>> list(model.topic_table().columns)
            ['node', 'name', 'is_topic', 'parent', 'share', 'words', 'stability']
        """
        return self.overview().topic_table(count, relevance)

    def word_table(self, count: int = 10, relevance: float = 1.0) -> "pd.DataFrame":
        """A table of the topics' top words.

        Args:
            count: how many for each topic.
            relevance: 1 ranks words by probability; less favours those that are particular to a node.

        Returns:
            A row for each word of each topic that is not empty.

        Example:
            >>> list(model.word_table().columns)
            ['topic', 'rank', 'word', 'probability', 'relevance']
        """
        return self.overview().word_table(count, relevance)

    def document_table(self, documents: Documents, count: int = 5) -> "pd.DataFrame":
        """A table of the documents that are most about each topic.

        Args:
            documents: an ``LDTADataModule``, or whatever ``transform`` takes.
            count: how many for each topic.

        Returns:
            A row for each document of each topic that is not empty, with the start of its text. Of documents
            with the same words, only one is listed.

        Example:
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
    ) -> "pd.DataFrame":
        """A table of how much of each document is about some topics or groups.

        Args:
            documents: an ``LDTADataModule``, or whatever ``transform`` takes.
            nodes: their names or numbers. By default all the topics.
            metadata, metadata_key: as for ``infer``.
            by: a column to average by, weighting each document by its number of counted words. With "document",
                passages are put together again.

        Returns:
            A row for each document, a column for each node under its name, and ``leading``: the name of the largest
            of them, or None for a document with no known word. It has the input's pandas index or ``obs_names``, or
            else its ids. With ``by``, it has a row for each value of that column.

        Example:
            >>> model.proportion_table(["Oil and wheat", "Piano"], ["goods", 3])["leading"].tolist()
            ['goods', 'topic 3']
        """
        from ldta_lightning.analysis.documents import proportion_table

        return proportion_table(self, self.open(documents, metadata, metadata_key), nodes, by)

    def assignment_table(
        self, documents: Documents, least: float = 0.05, metadata: object = None, metadata_key: str | None = None
    ) -> "pd.DataFrame":
        """A table of the topics that each word of each document belongs to.

        Args:
            documents: an ``LDTADataModule``, or whatever ``transform`` takes.
            least: leave out a word's topics that are less probable than this, but for its first. 0 keeps all.
            metadata, metadata_key: as for ``infer``.

        Returns:
            A row for each ``topic`` of each known ``word`` of the document in each ``row``, with the word's ``count``
            there and the topic's ``probability``. A word's likeliest topic comes first. Documents that have ids
            also get ``id``.

        Example:
            >>> model.assignment_table(["Oil, oil and a piano"])[["word", "count", "topic"]].values.tolist()
            [['oil', 2.0, 0], ['piano', 1.0, 3]]
        """
        from ldta_lightning.analysis.assignments import assignment_table

        return assignment_table(self, self.open(documents, metadata, metadata_key), least)

    def effects(
        self,
        documents: Documents,
        of: str,
        adjust: Sequence[str] | str = (),
        cluster: str | None = None,
        level: float = 0.95,
        metadata: object = None,
        metadata_key: str | None = None,
    ) -> "pd.DataFrame":
        """Estimate how the share of each topic and group differs with a term, holding the topics fixed.

        Args:
            documents: an ``LDTADataModule``, or whatever ``transform`` takes.
            of: the term: a column, ``s(column)`` for a smooth curve, ``c(column)`` for a category, or ``a:b``.
            adjust: other terms, which are held equal.
            cluster: a column that tells which documents belong together, such as the paragraphs of a speech. For
                passages it is ``document`` by default, and "" asks for none.
            level: of the intervals.
            metadata, metadata_key: further columns, as for ``infer``.

        Returns:
            A row for each ``node`` (with its ``name``) and each ``value`` of the term. ``share`` is the expected
            proportion at that value, averaged over the documents' other terms, and ``effect`` is its difference from
            the first value's. Each has an interval, from ``_low`` to ``_high``. ``q_value`` is the effect's p-value,
            adjusted for the whole table's tests. A number with over ten distinct values gets a grid.

        Example:
            >>> table = model.effects(stories, "label")
            >>> table[(table.name == "goods") & (table.q_value < 0.05)].value.tolist()
            ['music', 'sport']
        """
        from ldta_lightning.analysis.effects.table import effects

        return effects(self, self.open(documents, metadata, metadata_key), of, adjust, cluster, level)

    def keyword_table(self, suggestions: int = 5) -> "pd.DataFrame":
        """A table of how each keyword has fared, with further words to consider.

        Args:
            suggestions: how many words to suggest for each theme, at most.

        Returns:
            A row for each keyword and each ``suggested`` word of each ``theme``, with its ``count`` in the corpus, its
            ``rank`` among the theme's words, and the ``share`` of its uses that go to the theme.

        Example:
            >>> themed = LDTAModule(4, keywords={"energy": ["oil"], "music": ["piano"]})
            >>> trainer.fit(themed, data)
            >>> list(themed.keyword_table().columns)
            ['theme', 'keyword', 'suggested', 'count', 'rank', 'share']
        """
        from ldta_lightning.analysis.keywords import keyword_table

        return keyword_table(self, suggestions)
