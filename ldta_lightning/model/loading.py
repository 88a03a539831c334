"""Which settings a stored model goes on with. One that the user gives is applied or refused, and never ignored."""

from collections.abc import Collection, Mapping

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.model import migrations, stored
from ldta_lightning.model.parameters import stored_tree, under
from ldta_lightning.model.settings import Settings
from ldta_lightning.model.stored import Stored
from ldta_lightning.prior.tree import Tree


def admit(checkpoint: Stored, own_names: Collection[str] = ()) -> dict[str, object]:
    """Bring a checkpoint up to date, and give its settings. ``own_names`` are those that a subclass adds."""
    with stored.reporting_damage():
        checkpoint["hyper_parameters"] = stored.admit(checkpoint["hyper_parameters"], [*Settings.names(), *own_names])
        migrations.checkpoint(checkpoint)
        if isinstance(checkpoint["hyper_parameters"].get("keywords"), str):
            raise LDTAError(
                "the checkpoint names a file for its keywords. A checkpoint is only data, so it is not loaded."
            )
    return dict(checkpoint["hyper_parameters"])


def stored_settings(values: Mapping[str, object]) -> Settings:
    return Settings.of({name: value for name, value in values.items() if name in Settings.names()})


def check_tree(settings: Settings, tree: Tree) -> None:
    """Refuse settings that ask for another tree than the one that some topics were fitted on."""
    if settings.num_topics != tree.num_topics:
        raise LDTAError(f"the checkpoint has {tree.num_topics} topics, but num_topics={settings.num_topics}.")
    if not settings.allows(tree):
        raise LDTAError(
            f"the model's topics and prior are on {tree}, so it cannot take tree={settings.tree!r}. Leave tree out, "
            "or put the topics on the new tree: model.with_tree(tree)."
        )


def change(settings: Settings, state: Stored, changes: Mapping[str, object]) -> Settings:
    """New settings for a stored model. Those that bear on its parameters are written into its state dict."""
    tree = stored_tree(under("core.", state))
    if changes.get("num_topics") not in (None, tree.num_topics):
        raise LDTAError(f"the checkpoint has {tree.num_topics} topics, but num_topics={changes['num_topics']}.")
    new = settings.changed({**changes, "num_topics": tree.num_topics})
    if new.themes != settings.themes and len(state["core.word_topics"]):
        raise LDTAError(
            "other keywords cannot be applied: this model has been fitted. Leave them out, or fit a new one."
        )
    if settings.covariates and new.covariates not in (None, settings.covariates) and len(state["core.word_topics"]):
        raise LDTAError(
            f"other covariates cannot be applied: this model has {settings.covariates}. Leave them out, drop them all "
            "by covariates=None, or fit a new model. effects takes any terms."
        )
    check_tree(new, tree)
    if new.restarts not in (None, settings.restarts) and len(state["core.word_topics"]):
        raise LDTAError(
            f"restarts={new.restarts} cannot be applied: this model has already made its start. "
            "Leave it out, or fit a new model."
        )
    if "tree" in changes and isinstance(new.tree, Tree):
        state["core.names"] = dict(new.tree.names)
    if new.concentration not in (None, settings.concentration):
        if settings.covariates and new.covariates and len(state["core.word_topics"]):
            raise LDTAError("concentration cannot be applied: the covariates give each document's. Leave it out.")
        state["core.concentration"] = new.prior_on(tree).concentration
    return new
