"""New models from a fitted one: with other names, fewer topics, or another tree."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Self

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.likeness import subjects
from ldta_lightning.analysis.nodes import Node, name_and_topics, number_of
from ldta_lightning.common.errors import LDTAError, check_number, some
from ldta_lightning.fitting import pooling
from ldta_lightning.model.record import Steering
from ldta_lightning.model.settings import SHAPES, WITHOUT_KEYWORDS
from ldta_lightning.model.topic_model import TopicModel
from ldta_lightning.prior.editing import closest_prior, merged_tree, with_names_of
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree


class EditableModel(TopicModel):
    """Each edit gives a new model, and leaves this one as it is."""

    def rename(self, names: Mapping[Node, str] | Sequence[str]) -> Self:
        """Name topics and groups.

        Args:
            names: the new names, by the nodes' numbers or present names; or a list with one for each topic.

        Returns:
            A new model, whose summary, tables, plots and report use the names.

        Example:
            >>> model.rename({0: "first", "goods": "trade"}).tree.leaves("trade")
            [0, 1]
        """
        self.check_fitted()
        tree = self.tree
        if not isinstance(names, Mapping):
            if isinstance(names, str) or len(names) != self.num_topics:
                raise LDTAError(f"give a dict of nodes and their new names, or a list of {self.num_topics} names.")
            names = dict(enumerate(names))
        new = {number_of(tree, node): name for node, name in names.items()}
        if len(new) < len(names):
            raise LDTAError(f"a node is renamed twice among {some(list(names))}. Give each once.")
        for name in new.values():
            _check_name(name)
        renamed = Tree.from_parents(tree.parents, tree.names | {node: str(name) for node, name in new.items()})
        _check_distinct(renamed, new.values())
        model = self._copy()
        model.core.set_prior(renamed, self.core.concentration)
        model._follow_tree(keeps_keywords=not set(new) & set(tree.names))
        return model

    def merge(self, *topics: Iterable[Node] | Node, name: str | None = None) -> Self:
        """Join topics. The joined one has the words and the share of its parts together.

        Args:
            topics: a list of the names or numbers of topics or groups; more lists make more mergers at once. A group
                by itself is joined into one topic.
            name: for the joined topic, if there is one. By default its group's, or its parts' names together.

        Returns:
            A new model. A joined topic takes the place of its first part, and the later topics move up.

        Example:
            >>> model.merge([2, 3], name="leisure time").tree
            Tree({'goods': [0, 1], 'leisure time': 2})
        """
        self.check_fitted()
        lists = [self._topics_of([part] if isinstance(part, str | Integral) else part) for part in topics]  # type: ignore[arg-type, list-item]
        if len(lists) > 1 and all(isinstance(part, str | Integral) for part in topics) and min(map(len, lists)) == 1:
            lists = [[topic for part in lists for topic in part]]
        if short := [part for part, found in zip(topics, lists, strict=False) if len(found) < 2] if topics else [[]]:
            raise LDTAError(f"there is nothing to merge in {short[0]!r}. Give two topics or more, or a group.")
        if repeated := [topic for topic, times in Counter(sum(lists, [])).items() if times > 1]:
            raise LDTAError(f"{some(list(map(self.tree.name, repeated)))} is given more than once. Merge a topic once.")
        if name is not None and len(lists) > 1:
            raise LDTAError("name is for one merger. Make them one by one, or rename afterwards.")
        firsts = np.arange(self.num_topics)
        for parts in lists:
            firsts[parts] = min(parts)
        clusters = np.unique(firsts, return_inverse=True)[1]
        if name is None:
            return self._joined(clusters, {})
        _check_name(name)
        model = self._joined(clusters, {int(clusters[lists[0][0]]): name})
        _check_distinct(model.tree, [name])
        return model

    def reduce(self, num_topics: int) -> Self:
        """Join topics along the tree, always the two siblings whose subjects are most alike.

        Args:
            num_topics: how many are to be left.

        Returns:
            A new model. Each of its topics is made of whole topics of any finer reduction.

        Example:
            >>> model.reduce(2).tree.name(0)
            'goods'
        """
        self.check_fitted()
        check_number("num_topics", num_topics, 1, self.num_topics, whole=True)
        cosines = subjects(self.core.topics.cpu().double().numpy(), self._shares())
        return self._joined(pooling.ward(cosines, np.ones(self.num_topics), num_topics, self.tree), {})

    def with_tree(self, tree: Spec | Tree | str) -> Self:
        """Put the topics on another tree, with the prior there that is closest to the present one.

        Args:
            tree: as for ``LDTAModule``. Its leaves may be the topics' names. With "learned" the tree stays as it is,
                until a further fit regrows it.

        Returns:
            A new model with the same topics, shares and names.

        Example:
            >>> model.with_tree({"pair": [0, 3], "rest": [1, 2]}).tree.leaves("pair")
            [0, 3]
        """
        self.check_fitted()
        given = tree if isinstance(tree, str | Tree) else _with_numbers(tree, self.tree)
        settings = self.settings.changed(WITHOUT_KEYWORDS | {"tree": given, "concentration": None})
        new = with_names_of(self.tree if settings.learns_tree else settings.first_tree(), self.tree)
        _check_distinct(new, [name for name in new.names.values() if name not in self.tree.names.values()])
        model = self._copy()
        model.use_settings(settings)
        model._take_prior(self, np.arange(self.num_topics), new)
        return model

    def _copy(self) -> Self:
        model = copy.deepcopy(self)
        model.core.to(self.core.home)
        return model

    def _shares(self) -> np.ndarray:
        return self.core.prior.mean.cpu().double().numpy() + np.finfo(float).tiny

    def _topics_of(self, nodes: Iterable[Node]) -> list[int]:
        return [topic for node in nodes for topic in name_and_topics(self, node)[1]]

    def _joined(self, clusters: np.ndarray, names: Mapping[int, str]) -> Self:
        """``clusters`` gives each topic's new number."""
        places = clusters, np.arange(self.num_topics)
        words = csr_matrix((self._shares(), places)) @ self.core.topics.cpu().double().numpy()
        masses = np.bincount(clusters, self.core.masses[: self.num_topics].cpu().double().numpy())
        tree, model = merged_tree(self.tree, clusters.tolist(), names), self._copy()
        model.core = self.core.blank(tree)
        model.core.set_topics(torch.from_numpy(words / words.sum(1, keepdims=True)), torch.from_numpy(masses))
        if (steering := self.record.steering) is not None:
            moved = [
                replace(keyword, topics=np.unique(clusters[keyword.topics]).tolist()) for keyword in steering.keywords
            ]
            model.record.steering = Steering(moved, steering.anchors)
        model._take_prior(self, clusters, tree)
        return model

    def _take_prior(self, old: TopicModel, clusters: np.ndarray, tree: Tree) -> None:
        self.core.set_prior(tree, closest_prior(old.core.prior, clusters.tolist(), tree).concentration)
        if (regression := old.record.regression) is not None:
            self.record.regression = regression.carried_over(old.core.prior, self.core.prior, clusters.tolist())
        # A further fit begins anew from these topics, whatever its documents are.
        self.record.corpus = self.record.earlier = None
        self._follow_tree(keeps_keywords=False)

    def _follow_tree(self, keeps_keywords: bool) -> None:
        """The settings tell of the tree as it is. Keywords that no longer give it still steer, from the record."""
        settings, tree = self.settings, self.tree
        if keeps_keywords and settings.keywords is not None:
            return
        is_shape = (
            isinstance(settings.tree, str)
            and settings.tree in SHAPES
            and SHAPES[settings.tree](tree.num_topics) == tree
        )
        changes = WITHOUT_KEYWORDS | {"num_topics": tree.num_topics}
        if isinstance(settings.concentration, list) and not (
            settings.num_topics == tree.num_topics and settings.allows(tree)
        ):
            changes["concentration"] = None
        self.use_settings(
            settings.changed(changes | {"tree": settings.tree if settings.learns_tree or is_shape else tree})
        )


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise LDTAError(f"a name must be some text, not {name!r}.")


def _check_distinct(tree: Tree, new_names: Iterable[str]) -> None:
    times = Counter(map(tree.name, range(tree.num_branches + 1)))
    if repeated := sorted({name for name in new_names if times[name] > 1}):
        raise LDTAError(f"more than one node would be named {some(list(map(repr, repeated)))}. Give each its own name.")


def _with_numbers(spec: object, tree: Tree, depth: int = 0) -> object:
    """A spec with the topics' numbers in the place of their names."""
    if isinstance(spec, str):
        return tree.leaves(number_of(tree, spec))
    if depth > 100:
        return spec
    if isinstance(spec, Mapping):
        return {name: _with_numbers(member, tree, depth + 1) for name, member in spec.items()}
    return [_with_numbers(member, tree, depth + 1) for member in spec] if isinstance(spec, list | tuple) else spec
