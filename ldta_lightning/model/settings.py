"""A model's settings, each declared once with its default and its check. ``LDTAModule`` describes them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError, check_choice, check_number, first_few
from ldta_lightning.common.limits import MAX_CONCENTRATION, MAX_TOPICS, MIN_CONCENTRATION
from ldta_lightning.data.covariates.terms import Factor, Term, columns_of, parse, parse_all, spelled
from ldta_lightning.inference.records import BACKENDS, METHODS, Method
from ldta_lightning.model import tuning
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.themes import Taxonomy, Theme, checked_keywords, checked_themes, joined, themes_of, tree_of
from ldta_lightning.prior.tree import Tree

SHAPES: dict[str, Callable[[int], Tree]] = {
    "dirichlet": Tree.dirichlet,
    "beta_liouville": Tree.beta_liouville,
    "generalized_dirichlet": Tree.generalized_dirichlet,
    "learned": Tree.dirichlet,
}
WITHOUT_THEMES: dict[str, object] = {"keywords": None, "themes": None, "topics_per_theme": 1}
"""These changes are for a model whose tree or topics no longer come from its themes."""
FROM_FILES = "keywords", "themes"
"""A user may give these as the name of a file, but a checkpoint may not."""
STORED_TREE = "stored"
"""This stands in the plain settings for a tree too deep for pickle and YAML. The tree itself is with the parameters."""
_DEEPEST_SPEC = 32

DEFAULT_TOPICS = 20
DEFAULT_CONCENTRATION = 0.1
"""ξ for each topic. From a value near 1, a learned ξ can grow without bound while the topics are still alike."""
IN_FITTING = Method("", max_iter=25, tol=5e-3)
"""The inner loop's defaults in a fit, where a rough posterior is as useful as an exact one."""
IN_INFERENCE = Method("", max_iter=100, tol=1e-3)
"""Its defaults when documents are scored or transformed."""
_LARGEST_NUMBER = 1e9

Value = TypeVar("Value")
Check = Callable[[str, object], object]
"""A check takes a setting's name and value. It returns the value as a builtin, or raises an ``LDTAError``."""


def sparse_concentration(num_topics: int) -> float:
    """Return the initial ξ of each topic. A document does not have more topics because the model has more."""
    return min(DEFAULT_CONCENTRATION, tuning.MAX_INITIAL_CONCENTRATION / num_topics)


def _whole(name: str, value: object, low: int, high: float = np.inf) -> object:
    check_number(name, value, low, high, whole=True)
    return int(cast(int, value))


def _number(name: str, value: object, low: float = 0, high: float = _LARGEST_NUMBER) -> object:
    check_number(name, value, low, high)
    return float(cast(float, value))


def _choice(name: str, value: object, choices: Sequence[str]) -> object:
    check_choice(name, value, choices)
    return str(value)


def _flag(name: str, value: object) -> object:
    if not isinstance(value, int | np.bool_ | np.integer | None):
        raise LDTAError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _tree(name: str, value: object) -> object:
    if not isinstance(value, str):
        return Tree(cast(Spec, value))
    if value == STORED_TREE:
        return STORED_TREE
    return _choice(name, value, list(SHAPES))


def _concentration(name: str, value: object) -> object:
    if isinstance(value, np.ndarray | torch.Tensor):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_number(f"each value of {name}", number, MIN_CONCENTRATION, MAX_CONCENTRATION) for number in value]
    return _number(name, value, MIN_CONCENTRATION, MAX_CONCENTRATION)


def _terms(name: str, value: object) -> object:
    return [spelled(term) for term in parse_all(value)] or None


def _content(name: str, value: object) -> object:
    if not isinstance(value, str) or len(term := parse(value)) > 1:
        raise LDTAError(f"{name} must be one column's name, or c(column) for a category of numbers, not {value!r:.60}.")
    return spelled(term)


def _setting(default: Value, check: Check) -> Value:
    """A setting may be None only if that is its default."""
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Once made, it holds only checked builtins, and a ``Tree`` in the place of a spec."""

    num_topics: int | None = _setting(None, partial(_whole, low=1, high=MAX_TOPICS))
    tree: str | Tree = _setting("dirichlet", _tree)
    inference: str = _setting("cvb0", partial(_choice, choices=METHODS))
    seed: int = _setting(0, partial(_whole, low=0))
    backend: str = _setting("auto", partial(_choice, choices=BACKENDS))
    warmup_epochs: int | None = _setting(None, partial(_whole, low=0))
    tol: float = _setting(1e-4, _number)
    max_inner_iter: int | None = _setting(None, partial(_whole, low=1, high=_LARGEST_NUMBER))
    inner_tol: float | None = _setting(None, _number)
    learn_prior: bool = _setting(True, _flag)
    topic_smoothing: float | None = _setting(None, _number)
    online: bool = _setting(False, _flag)
    restarts: int | None = _setting(None, partial(_whole, low=1))
    concentration: float | list[float] | None = _setting(None, _concentration)
    keywords: Taxonomy | None = _setting(None, lambda _, value: checked_keywords(value))
    topics_per_theme: int = _setting(1, partial(_whole, low=1, high=MAX_TOPICS))
    covariates: list[str] | None = _setting(None, _terms)
    themes: Taxonomy | None = _setting(None, lambda _, value: checked_themes(value))
    content: str | None = _setting(None, _content)

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is not None or setting.default is not None:
                object.__setattr__(self, setting.name, setting.metadata["check"](setting.name, value))
        leaves = None
        if isinstance(self.tree, Tree):
            leaves = self.tree.num_topics
        themed = self._check_themes()
        if self.num_topics is None:
            object.__setattr__(self, "num_topics", leaves or themed or DEFAULT_TOPICS)
        elif leaves not in (None, self.num_topics):
            raise LDTAError(f"the tree has {leaves} leaves, but num_topics={self.num_topics}. Make them agree.")
        if self.learns_tree and not self.learn_prior:
            raise LDTAError("tree='learned' learns the prior, so it cannot go with learn_prior=False.")
        if self.covariates and not self.learn_prior:
            raise LDTAError("covariates are part of the prior, so they cannot go with learn_prior=False.")

    @property
    def terms(self) -> list[Term]:
        return parse_all(self.covariates or [])

    @property
    def content_factor(self) -> Factor | None:
        if self.content is None:
            return None
        return parse(self.content)[0]

    @property
    def columns(self) -> tuple[str, ...]:
        """A fit needs these columns of its documents."""
        return columns_of([*self.terms, *parse_all(self.content or [])])

    def _check_themes(self) -> int:
        """Return the number of topics that the themes take."""
        if not self.taxonomy:
            if self.topics_per_theme != 1:
                raise LDTAError("topics_per_theme is for keywords or themes, and none are given.")
            return 0
        themed = len(themes_of(self.themes or {}, self.keywords or {}, 1)) * self.topics_per_theme
        given = "themes" if self.themes else "keywords"
        if self.tree not in ("dirichlet", "learned"):
            raise LDTAError(f"{given} give the tree, so tree can only be left out or be 'learned'.")
        if themed > (self.num_topics or MAX_TOPICS):
            raise LDTAError(f"the themes take {themed} topics, more than num_topics={self.num_topics or MAX_TOPICS}.")
        if self.restarts not in (None, 1):
            raise LDTAError(f"restarts cannot be applied: the {given} give the initialisation. Leave it out.")
        return themed

    @property
    def taxonomy(self) -> Taxonomy:
        """The themes of both ``themes`` and ``keywords``, and may be empty."""
        return joined(self.themes or {}, self.keywords or {})

    @property
    def all_themes(self) -> list[Theme]:
        return themes_of(self.themes or {}, self.keywords or {}, self.topics_per_theme)

    @property
    def all_keywords(self) -> tuple[str, ...]:
        return tuple(keyword for theme in self.all_themes for keyword in theme.keywords)

    @classmethod
    def names(cls) -> list[str]:
        return [setting.name for setting in fields(cls)]

    @classmethod
    def of(cls, values: Mapping[str, object]) -> "Settings":
        """Make settings from values that have not been checked."""
        unknown = [name for name in values if name not in cls.names()]
        if unknown:
            raise LDTAError(f"there is no setting {first_few(unknown)}. The settings are: {first_few(cls.names())}.")
        return cls(**values)  # type: ignore[arg-type]

    def changed(self, changes: Mapping[str, object]) -> "Settings":
        return self.of(vars(self) | dict(changes))

    def plain(self) -> dict[str, object]:
        """Return the settings as builtins."""
        tree: object = self.tree
        if isinstance(tree, Tree):
            if max(depth for _, depth in tree.walk()) <= _DEEPEST_SPEC:
                tree = tree.to_spec()
            else:
                tree = STORED_TREE
        return vars(self) | {"tree": tree}

    @property
    def learns_tree(self) -> bool:
        return self.tree == "learned"

    @property
    def is_adaptive(self) -> bool:
        """Whether a fit follows the default schedule."""
        return self.warmup_epochs is None and not self.online

    def first_tree(self) -> Tree:
        """Return the tree that a fit begins with."""
        if isinstance(self.tree, Tree):
            return self.tree
        if self.taxonomy:
            return tree_of(self.taxonomy, self.topics_per_theme, cast(int, self.num_topics))
        return SHAPES.get(self.tree, Tree.dirichlet)(cast(int, self.num_topics))

    def allows(self, tree: Tree) -> bool:
        """Return whether a model with these settings may have a tree."""
        return self.tree in ("learned", STORED_TREE) or self.first_tree() == tree

    def has_objective_of(self, other: "Settings") -> bool:
        """Return whether the epochs of a fit under the other settings may be compared with epochs under these."""
        return self == replace(other, tol=self.tol, backend=self.backend, seed=self.seed, tree=self.tree)

    def prior_on(self, tree: Tree) -> DirichletTree:
        """Return the prior that ``concentration`` stands for, in float64 on the CPU."""
        if self.is_adaptive and self.learn_prior:
            default = sparse_concentration(tree.num_topics)
        else:
            default = DEFAULT_CONCENTRATION
        given = default if self.concentration is None else self.concentration
        values = torch.tensor(given, dtype=torch.float64, device="cpu")
        if values.shape == (tree.num_branches,):
            return DirichletTree(tree, values)
        if values.shape not in ((), (tree.num_topics,)):
            raise LDTAError(
                f"concentration has {len(values)} values. Give one, or one for each of the {tree.num_topics} topics"
                + (f" or {tree.num_branches} branches." if tree.groups else ".")
            )
        empty = DirichletTree(tree, values.new_zeros(tree.num_branches), validate_args=False)
        return empty.add_counts(values.expand(tree.num_topics))

    def method(self, defaults: Method) -> Method:
        """Return how to infer a document; ``defaults`` is ``IN_FITTING`` or ``IN_INFERENCE``."""
        return Method(
            inference=self.inference,
            max_iter=defaults.max_iter if self.max_inner_iter is None else self.max_inner_iter,
            tol=defaults.tol if self.inner_tol is None else self.inner_tol,
        )
