"""New models from a fitted one: with other names, other topics, or another tree. The original is left as it is."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np
import torch

from ldta_lightning.analysis.baseline import divided_baseline, merged_baseline
from ldta_lightning.analysis.nodes import Node, listed_nodes, name_and_topics, number_of
from ldta_lightning.common.errors import LDTAError, check_number, first_few
from ldta_lightning.common.limits import MAX_CONCENTRATION, MIN_CONCENTRATION
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.fitting.init.merging import ward
from ldta_lightning.model.components import components_of
from ldta_lightning.model.components.base import Addition, Division, Edit
from ldta_lightning.model.protocol import AnyModel, Model
from ldta_lightning.model.settings import SHAPES, WITHOUT_THEMES
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.editing import closest_prior, divided_tree, merged_tree, with_names_of
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree

# The parts of a topic are meant to be told apart, so the prior must not insist that a document has all of them.
_MOST_CONCENTRATION_OF_PARTS = 1.0


_COMPARED_WORDS = 10_000

# Among fewer topics than this, the direction from specific topics to general ones cannot be told from their subjects.
_FEW_TOPICS = 10


def rename(model: AnyModel, names: Mapping[Node, str] | Sequence[str]) -> AnyModel:
    model.check_fitted()
    tree = model.tree
    if not isinstance(names, Mapping):
        if isinstance(names, str) or len(names) != model.num_topics:
            raise LDTAError(f"give a dict of nodes and their new names, or a list of {model.num_topics} names.")
        names = dict(enumerate(names))
    new = {number_of(tree, node): name for node, name in names.items()}
    if len(new) < len(names):
        raise LDTAError(f"a node is renamed twice among {first_few(list(names))}. Give each once.")
    for name in new.values():
        _check_name(name)
    renamed = Tree.from_parents(tree.parents, tree.names | {node: str(name) for node, name in new.items()})
    _check_distinct(renamed, new.values())
    edited = copy_of(model)
    edited.core.set_prior(renamed, model.core.concentration)
    if not edited.settings.taxonomy or set(new) & set(tree.names):
        _update_settings(edited)
    return edited


def merge(model: AnyModel, topics: Sequence[Iterable[Node] | Node], name: str | None) -> AnyModel:
    model.check_fitted()
    lists = _topics_to_merge(model, topics)
    repeated = [topic for topic, times in Counter(sum(lists, [])).items() if times > 1]
    if repeated:
        raise LDTAError(
            f"{first_few(list(map(model.tree.name, repeated)))} is given more than once. Merge a topic once."
        )
    if name is not None:
        if len(lists) > 1:
            raise LDTAError("name is for one merger. Make them one by one, or rename afterwards.")
        _check_name(name)
    firsts = np.arange(model.num_topics)
    for members in lists:
        firsts[members] = min(members)
    clusters = np.unique(firsts, return_inverse=True)[1]
    if name is None:
        names = {}
    else:
        names = {int(clusters[lists[0][0]]): name}
    tree = merged_tree(model.tree, clusters.tolist(), names)
    _check_distinct(tree, names.values())
    return _apply(copy_of(model), clusters, tree)


def _topics_to_merge(model: Model, mergers: Sequence[Iterable[Node] | Node]) -> list[list[int]]:
    """Return the topics of each merger. Bare nodes are one merger, unless all of them are groups."""
    if not mergers:
        raise LDTAError("there is nothing to merge in []. Give two topics or more, or a group.")

    lists = []
    for merger in mergers:
        lists.append([topic for node in listed_nodes(model, merger) for topic in name_and_topics(model, node)[1]])
    are_bare = all(isinstance(merger, str | Integral) for merger in mergers)
    if are_bare and min(map(len, lists)) == 1:
        lists = [[topic for topics in lists for topic in topics]]

    for merger, topics in zip(mergers, lists, strict=False):
        if len(topics) < 2:
            raise LDTAError(f"there is nothing to merge in {merger!r}. Give two topics or more, or a group.")
    return lists


def reduce(model: AnyModel, num_topics: int) -> AnyModel:
    model.check_fitted()
    check_number("num_topics", num_topics, 1, model.num_topics, whole=True)
    shares = model.core.prior.mean.cpu().double().numpy() + np.finfo(float).tiny
    cosines = _subject_similarities(model.core.topics.cpu().double().numpy(), shares)
    if model.core.landmarks and model.vectorizer.landmarks:
        points = unit(model.core.landmarks[0].cpu().double().numpy() @ model.vectorizer.landmarks.centres)
        cosines = points @ points.T
    clusters = ward(cosines, np.ones(model.num_topics), num_topics, model.tree)
    return _apply(copy_of(model), clusters, merged_tree(model.tree, clusters.tolist(), {}))


def with_tree(model: AnyModel, tree: Spec | Tree | str) -> AnyModel:
    model.check_fitted()
    given = tree if isinstance(tree, str | Tree) else _with_numbers(tree, model.tree)
    settings = model.settings.changed(WITHOUT_THEMES | {"tree": given, "concentration": None})
    new = with_names_of(model.tree if settings.learns_tree else settings.first_tree(), model.tree)
    _check_distinct(new, [name for name in new.names.values() if name not in model.tree.names.values()])
    edited = copy_of(model)
    edited.use_settings(settings)
    return _apply(edited, np.arange(model.num_topics), new)


def with_topics(model: AnyModel, added: Addition, shares: np.ndarray) -> AnyModel:
    """Add topics under the root, with some shares of the whole. The caller must give the result its vocabulary."""
    old = model.tree
    size = model.num_topics
    count = len(shares)
    parents = np.insert(np.array(old.parents), [size] * count, old.num_branches) + count
    tree = Tree.from_parents(
        parents.tolist(), {node + count * (node >= size): name for node, name in old.names.items()}
    )
    concentration = model.core.concentration.cpu().double().numpy()
    root_total = concentration[old.children[old.num_branches]].sum()
    of_added = (root_total * shares / (1 - shares.sum())).clip(MIN_CONCENTRATION, MAX_CONCENTRATION)
    prior = DirichletTree(tree, torch.from_numpy(np.insert(concentration, size, of_added)))
    return _follow(copy_of(model), Edit(model.core.prior, prior, np.arange(size), added))


def with_parts(model: AnyModel, topic: int, shares: np.ndarray, row_shares: np.ndarray, first_number: int) -> AnyModel:
    """Divide a topic into parts, which have some shares of it, and ``(parts, V + L)`` shares of its words.

    The first part keeps the topic's number, and the others are numbered from ``first_number``. They form a group in its
    place, whose branch keeps its concentration. So the prior of all the other topics is as it was.
    """
    numbers = np.arange(model.num_topics)
    origins = np.insert(numbers, first_number, [topic] * (len(shares) - 1))
    clusters = np.where(numbers < first_number, numbers, numbers + len(shares) - 1)
    all_shares = np.ones(len(origins))
    all_shares[origins == topic] = shares
    all_row_shares = np.ones((len(origins), row_shares.shape[1]), np.float32)
    all_row_shares[origins == topic] = row_shares

    tree, branches = divided_tree(model.tree, origins)
    concentration = model.core.concentration.cpu().double().numpy()[branches]
    parts = np.flatnonzero(origins == topic)
    concentration[parts] = shares * min(concentration[topic], _MOST_CONCENTRATION_OF_PARTS)
    prior = DirichletTree(tree, torch.from_numpy(concentration.clip(MIN_CONCENTRATION, MAX_CONCENTRATION)))
    division = Division(origins, all_shares, all_row_shares, branches)
    return _follow(copy_of(model), Edit(model.core.prior, prior, clusters, division=division))


def copy_of(model: AnyModel) -> AnyModel:
    copied = copy.deepcopy(model)
    copied.core.to(model.core.home)
    return copied


def _apply(model: AnyModel, clusters: np.ndarray, tree: Tree) -> AnyModel:
    """Move a model to another tree, in place. ``clusters`` gives each topic's new number."""
    return _follow(model, Edit(model.core.prior, closest_prior(model.core.prior, clusters.tolist(), tree), clusters))


def _follow(model: AnyModel, edit: Edit) -> AnyModel:
    # A further fit begins anew from these topics, whatever its documents are.
    model.record.corpus = model.record.previous = None
    baseline = model.record.shares
    if baseline is not None and baseline.shape == (2, len(edit.clusters)):
        if edit.division is None:
            model.record.shares = merged_baseline(baseline, edit.clusters, edit.new.tree.num_topics)
        else:
            model.record.shares = divided_baseline(baseline, edit.division.origins, edit.division.shares)
    successors = [edit.successors([topic]) for topic in range(len(edit.clusters))]
    model.record.follow_edit(successors, edit.new.tree.num_topics)
    for component in components_of(model.core, model.record, model.settings):
        component.follow_edit(edit)
    _update_settings(model)
    return model


def _update_settings(model: Model) -> None:
    """Make the settings describe the present tree. Themes no longer give it, but still act through the record."""
    settings = model.settings
    tree = model.tree
    is_shape = (
        isinstance(settings.tree, str) and settings.tree in SHAPES and SHAPES[settings.tree](tree.num_topics) == tree
    )
    changes = WITHOUT_THEMES | {"num_topics": tree.num_topics}
    if isinstance(settings.concentration, list) and not (
        settings.num_topics == tree.num_topics and settings.allows(tree)
    ):
        changes["concentration"] = None
    if not (settings.learns_tree or is_shape):
        changes["tree"] = tree
    model.use_settings(settings.changed(changes))


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise LDTAError(f"a name must be some text, not {name!r}.")


def _check_distinct(tree: Tree, new_names: Iterable[str]) -> None:
    times = Counter(map(tree.name, range(tree.num_branches + 1)))
    repeated = sorted({name for name in new_names if times[name] > 1})
    if repeated:
        raise LDTAError(
            f"more than one node would be named {first_few(list(map(repr, repeated)))}. Give each its own name."
        )


def _with_numbers(spec: object, tree: Tree, depth: int = 0) -> object:
    """Return a spec with the topics' numbers in the place of their names."""
    if isinstance(spec, str):
        return tree.leaves(number_of(tree, spec))
    if depth > 100:
        return spec
    if isinstance(spec, Mapping):
        return {name: _with_numbers(member, tree, depth + 1) for name, member in spec.items()}
    if not isinstance(spec, list | tuple):
        return spec
    return [_with_numbers(member, tree, depth + 1) for member in spec]


def _subject_similarities(topics: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return ``(K, K)`` cosines between ``(K, V)`` topics.

    A fourth root lets the less common words count. Topics of general words, such as "model results show", are alike
    whatever their subject, and joined they would lead most documents. So most of that similarity is taken out.
    """
    overall = shares @ topics
    divergences = (topics * np.log(topics / overall)).sum(1)
    roots = topics[:, np.argsort(-overall, kind="stable")[:_COMPARED_WORDS]] ** 0.25
    points = _unit(roots - roots.mean(0))
    general = _unit((divergences.mean() - divergences) @ points)
    points = _unit(points - max(0, 1 - _FEW_TOPICS / len(topics)) * np.outer(points @ general, general))
    return np.asarray(points @ points.T)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12))
