"""Saving a model as a folder, loading it by its name, and putting it on the Hugging Face hub."""

import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from huggingface_hub import ModelCard, ModelCardData, ModelHubMixin

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.common.files import PathLike, check_folder, is_url
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.model.io import cards, files, folders
from ldta_lightning.model.io.files import MapLocation
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.parameters import Parameters

_CARD = "README.md"
_LARGEST_CARD = 2**24
# A word with fewer uses may be the name or the number of one person.
_USES_OF_A_COMMON_WORD = 5


class Shared(NamedTuple):
    """What goes into a folder.

    Attributes:
        kind, settings, state: As in a checkpoint, but without where the source was, or what was said about it.
        pipeline_tag: The hub's name for what it does.
        body: The card's Markdown.
        disclosures: What the folder gives away of the documents or of this machine.
    """

    kind: str
    settings: Stored
    state: Stored
    pipeline_tag: str
    body: str
    disclosures: list[str]


class Shareable(ModelHubMixin):
    """The hub's mixin, with our own loader behind it. The mixin's would pass a file's config to the constructor."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """The mixin would note the constructor's arguments here, to write them as the config."""
        return object.__new__(cls)

    def shared(self) -> Shared:
        """Internal: return what goes into a folder."""
        raise NotImplementedError

    @classmethod
    def from_folder(cls, folder: PathLike, map_location: MapLocation, settings: dict[str, Any]) -> Self:
        """Internal: load a folder as a checkpoint would be."""
        raise NotImplementedError

    def _save_pretrained(self, save_directory: Path) -> None:
        shared = self.shared()
        folders.write({"format": files.FORMAT, "kind": shared.kind}, shared.settings, shared.state, save_directory)

    def generate_model_card(self, **metadata: Any) -> ModelCard:  # type: ignore[override]
        """Internal: return the card. ``metadata`` goes into its header, such as ``license="mit"``."""
        shared = self.shared()
        ours: dict[str, Any] = {"library_name": folders.LIBRARY, "pipeline_tag": shared.pipeline_tag}
        ours["tags"] = ["topic-modeling", folders.LIBRARY]
        header = ModelCardData(**ours | metadata).to_yaml()
        return ModelCard(cards.sealed(f"---\n{header}\n---\n\n{shared.body}"))

    def save_pretrained(  # type: ignore[override]
        self,
        save_directory: PathLike,
        *,
        repo_id: str | None = None,
        push_to_hub: bool = False,
        model_card_kwargs: dict[str, Any] | None = None,
        **options: Any,
    ) -> str | None:
        """Write a folder with ``config.json``, ``state.json``, ``model.safetensors`` and a card. It has no pickle.

        Args:
            save_directory: An earlier model in it is replaced. A card that you have edited stays.
            repo_id: The name on the hub, if it is pushed. By default the folder's.
            push_to_hub: Push it too. Default: ``False``.
            model_card_kwargs: Further entries of the card's header, such as ``{"license": "mit"}``.
            options: Those of ``push_to_hub``.

        Returns:
            The address of the commit, if it was pushed.

        Example:
            >>> from ldta_lightning import TopicModel, examples
            >>> examples.model().save_pretrained("stories")
            >>> TopicModel.from_pretrained("stories").num_topics
            4
        """
        if is_url(save_directory):
            raise LDTAError(f"{save_directory} is a URL, but save_pretrained writes a local folder.")
        if options.pop("config", None) is not None or (options and not push_to_hub):
            raise LDTAError(
                f"{first_few(list(options)) or 'config'} cannot be applied: the folder has the model's settings."
            )
        folder = Path(save_directory).expanduser()
        self.shared()  # It refuses a model that is not fitted, before any folder is made.
        check_folder(folder)
        try:
            with tempfile.TemporaryDirectory(prefix=".saving-", dir=folder) as staging:
                super().save_pretrained(staging, model_card_kwargs=model_card_kwargs)
                names = [folders.WEIGHTS, folders.STATE, folders.CONFIG]
                if not _is_edited(folder / _CARD):
                    names.append(_CARD)
                for name in names:
                    os.replace(Path(staging, name), folder / name)
        except OSError as error:
            raise LDTAError(f"cannot write in {folder}: {error.strerror}. Choose another place.") from error
        if push_to_hub:
            return self.push_to_hub(repo_id or folder.name, model_card_kwargs=model_card_kwargs, **options)
        return None

    @classmethod
    def from_pretrained(  # type: ignore[override]
        cls,
        pretrained_model_name_or_path: PathLike,
        *,
        revision: str | None = None,
        token: str | bool | None = None,
        cache_dir: PathLike | None = None,
        force_download: bool = False,
        local_files_only: bool = False,
        map_location: MapLocation = "cpu",
        **settings: Any,
    ) -> Self:
        """Load what ``save_pretrained`` or ``push_to_hub`` wrote. It is read as data, under a checkpoint's limits.

        Args:
            pretrained_model_name_or_path: A folder, or a name on the Hugging Face hub.
            revision, token, cache_dir, force_download, local_files_only: As for ``huggingface_hub.hf_hub_download``.
            map_location: The device to load onto. Default: ``"cpu"``.
            settings: As for ``load_from_checkpoint``, with ``tokenizer`` and ``embedding_model``.

        Returns:
            A model that reads documents as it did when it was saved.

        Raises:
            LDTAError: If it cannot be found, is damaged, is of another kind, or is from a later release.

        Example:
            >>> from ldta_lightning import TopicClassifier, examples
            >>> examples.classifier().save_pretrained("classifier")
            >>> TopicClassifier.from_pretrained("classifier").predict(["Crude oil"]).labels
            ['oil']
        """
        source = pretrained_model_name_or_path
        if isinstance(source, str) and not os.path.exists(os.path.expanduser(source)) and not os.path.isabs(source):
            options = {"force_download": force_download, "local_files_only": local_files_only}
            source = folders.download(source, revision=revision, token=token, cache_dir=cache_dir, **options)
        return cls.from_folder(source, map_location, settings)

    def push_to_hub(self, repo_id: str, **options: Any) -> str:  # type: ignore[override]
        """Put the model on the Hugging Face hub. Before anything is sent, it warns of what that would publish.

        Args:
            repo_id: The name there, such as "owner/name".
            options: Those of ``huggingface_hub.ModelHubMixin.push_to_hub``, such as ``private`` and ``token``.

        Returns:
            The address of the commit.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.push_to_hub("owner/stories", private=True)  # doctest: +SKIP
        """
        for disclosure in self.shared().disclosures:
            warn(f"whoever can read {repo_id} will have {disclosure}")
        return super().push_to_hub(repo_id, **options)


def _is_edited(card: Path) -> bool:
    if not card.exists():
        return False
    if card.is_file() and card.stat().st_size < _LARGEST_CARD and cards.is_unedited(card.read_text("utf-8", "replace")):
        return False
    warn(f"{card} is your own, so it is kept, and may not describe this model. Delete it to get a new one.")
    return True


def disclosures_of_words(core: Parameters, vectorizer: Vectorizer) -> list[str]:
    """Tell of rare words, which the topics' counts show, and of an encoder that lies in a local folder."""
    disclosures = []
    counts = (core.topics * core.totals[: core.tree.num_topics, None]).numpy(force=True)
    if vectorizer.named and vectorizer.codebook is None and counts.any():
        # A topic's smallest count is about its smoothing.
        uses = (counts - np.minimum(counts.min(1, keepdims=True), 1)).sum(0)
        rare = [vectorizer.words[word] for word in np.argsort(uses) if uses[word] < _USES_OF_A_COMMON_WORD - 0.5]
        if rare:
            disclosures.append(
                f"its vocabulary, with {len(rare):,} rare words such as {first_few(rare, 5)}. They may be people's "
                f"names or numbers. A fit with min_df={_USES_OF_A_COMMON_WORD} leaves them out."
            )
    if vectorizer.landmarks is not None:
        disclosures += disclosures_of_encoder(vectorizer.landmarks.encoder)
    return disclosures


def disclosures_of_encoder(encoder: Encoder | None) -> list[str]:
    if encoder is None or encoder.name is None or not os.path.isabs(encoder.name):
        return []
    return [f"the path of its encoder, {encoder.name}, but not the encoder. They must give a copy as embedding_model."]
