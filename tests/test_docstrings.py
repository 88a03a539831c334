"""Each public class and method documents its arguments and result, with an example that is run here."""

import doctest
import inspect
import re
from pathlib import Path

import lightning
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from sklearn.feature_extraction.text import CountVectorizer

import ldta_lightning
from ldta_lightning import LDTA, DirichletTree, LDTADataModule, LDTAModule, TopicClassifier, metrics, report
from tests.helpers import THEMES, trainer

EXPORTED = {name: getattr(home, name) for home in (ldta_lightning, metrics, report) for name in home.__all__}
HOOKS = {*dir(lightning.LightningModule), *dir(lightning.LightningDataModule), *dir(lightning.Callback)}
HOOKS -= {"load_from_checkpoint", "forward", "to"}


def public():
    """Lightning's hooks are Lightning's to document, and a docstring that begins with Internal is not public."""
    for name, thing in EXPORTED.items():
        yield name, thing
        for base in inspect.getmro(thing) if inspect.isclass(thing) else ():
            for member, value in vars(base).items() if base.__module__.startswith("ldta_lightning") else ():
                value = getattr(value, "__func__", value)
                is_method = inspect.isfunction(value) and not member.startswith("_") and member not in HOOKS
                if is_method and not (value.__doc__ or "").startswith("Internal"):
                    yield f"{name}.{member}", value


@pytest.fixture(scope="module")
def setting(stories):
    """What the examples take for granted, as docs/reference.md says."""
    data = LDTADataModule(stories, label_column="label")
    topics = np.array([[1 + 99 * (word in theme.split()) for word in data.vocabulary] for theme in THEMES.values()])
    tree = ldta_lightning.Tree({"goods": [0, 1], "leisure": [2, 3]})
    model = LDTAModule.from_parameters(topics, DirichletTree.symmetric(tree, 0.1), data)
    trainer(max_epochs=3).fit(model, data)
    torch.manual_seed(0)
    trainer(max_epochs=10).fit(classifier := TopicClassifier(model), data)
    counts = CountVectorizer(stop_words=["the"]).fit_transform(stories["text"])
    return {
        "stories": stories,
        "data": data,
        "counts": counts,
        "model": model,
        "classifier": classifier,
        "estimator": LDTA(4, random_state=0).fit(counts),
        "prior": DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0]),
    }


@pytest.mark.parametrize(("name", "thing"), list(public()), ids=[name for name, _ in public()])
def test_it_is_documented_and_its_example_runs(name, thing, setting):
    text = inspect.cleandoc(thing.__doc__ or "")
    is_class = inspect.isclass(thing)
    signature = inspect.signature(thing)
    arguments = text.partition("Args:")[2].partition("Example:")[0]
    for argument in set(signature.parameters) - {"self", "cls", "_instance"}:
        assert re.search(rf"\b{argument}[,:]", arguments), f"{argument} is not described"
    assert is_class or signature.return_annotation is None or "Returns:" in text

    names = EXPORTED | setting | {"torch": torch, "metrics": metrics, "report": report, "Path": Path}
    example = doctest.DocTestParser().get_doctest(text, names | {"trainer": trainer(max_epochs=10)}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert attempted and not failed
