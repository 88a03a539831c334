"""Each public class and method documents its arguments and result, with an example that is run here."""

import ast
import doctest
import inspect
import pydoc
import re

import lightning
import matplotlib.pyplot as plt
import pytest

import ldta_lightning
from ldta_lightning import (
    LDTA,
    Batch,
    LDTAModule,
    Tree,
    metrics,
    report,
)
from ldta_lightning.fitting.schedules import Progress, schedule_for
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings
from tests.helpers import fit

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


PUBLIC = pytest.mark.parametrize(("name", "thing"), list(public()), ids=[name for name, _ in public()])


def described(thing):
    """The description of each argument, by the names that stand in front of it."""
    section = inspect.cleandoc(thing.__doc__ or "").partition("Args:\n")[2].partition("\n\n")[0]
    items = (" ".join(item.split()).partition(": ") for item in re.split(r"\n(?=    \S)", section))
    return {tuple(names.split(", ")): text for names, _, text in items}


@PUBLIC
def test_it_is_documented_with_its_true_defaults(name, thing):
    signature, descriptions = inspect.signature(thing), described(thing)
    for argument, parameter in signature.parameters.items():
        if argument in ("self", "cls", "_instance"):
            continue
        ((names, text),) = [item for item in descriptions.items() if argument in item[0]]
        stated = re.search(r"Default: ``(.*)``\.$", text)
        if stated:
            assert ast.literal_eval(stated[1]) == parameter.default, argument
        elif thing is LDTA and len(names) > 1:
            assert parameter.default == inspect.signature(LDTAModule).parameters[argument].default, argument
        else:
            assert len(names) > 1 or thing is Batch or parameter.default in (parameter.empty, None, ()), argument
    assert inspect.isclass(thing) or signature.return_annotation is None or "Returns:" in thing.__doc__


@PUBLIC
def test_its_example_runs_as_pasted(name, thing):
    example = doctest.DocTestParser().get_doctest(inspect.cleandoc(thing.__doc__), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert attempted and not failed


def stated_defaults(argument, **names):
    """The values that follow "By default" in the description of one of ``LDTAModule``'s arguments."""
    text = described(LDTAModule)[(argument,)].partition("By default")[2]
    return [eval(value, names) for value in re.findall("``(.*?)``", text)]


def test_the_defaults_that_depend_on_other_settings_are_stated_truly(stories, monkeypatch):
    methods, infer = [], Parameters.infer
    monkeypatch.setattr(Parameters, "infer", lambda *given, **more: methods.append(given[2]) or infer(*given, **more))
    used = []
    for settings in ({}, {"warmup_epochs": 1}):
        model = fit(stories["text"], 4, 1, **settings)
        used.append([method for method in methods if not method.wants_counts][-1])
    model.transform(["oil"])
    used.append(methods[-1])
    assert stated_defaults("inner_tol") == [method.tol for method in used]
    assert stated_defaults("max_inner_iter") == [used[0].max_iter, used[2].max_iter]
    assert stated_defaults("num_topics") == [LDTAModule().num_topics]
    assert stated_defaults("restarts") == [len(model.record.ensemble.words)]
    for size in (4, 200):
        priors = [Settings(num_topics=size, online=online).prior_on(Tree.dirichlet(size)) for online in (False, True)]
        assert stated_defaults("concentration", num_topics=size) == [float(prior.concentration[0]) for prior in priors]


@pytest.mark.parametrize(("settings", "factor"), [({}, 10), ({"warmup_epochs": 0}, 1)])
def test_tol_is_stated_truly(settings, factor):
    assert "``10 * tol``" in described(LDTAModule)[("tol",)]
    for gain, is_flat in ((0.9e-4 * factor, True), (1.1e-4 * factor, False)):
        record = Record([-1 + gain * (epoch - 29) for epoch in range(30)])
        assert schedule_for(Settings(**settings), record, Progress(10_000, decays_from=2)).has_converged() == is_flat


@pytest.mark.parametrize("name", [name for name, thing in EXPORTED.items() if inspect.isclass(thing)])
def test_help_shows_no_internal_member(name):
    assert "Internal:" not in pydoc.render_doc(EXPORTED[name])
