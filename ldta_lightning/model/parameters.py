"""Topics and prior, in buffers that take whatever size and precision they are given."""

from collections.abc import Mapping
from typing import Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from ldta_lightning.common.devices import Conversion, check_precision, has_float64, moved, within_reach
from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.threads import prepare_threads
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference.estep import ON_THE_DEVICE, EStep, can_run_triton, e_step
from ldta_lightning.inference.records import Bags, Inferred, Method, Topics, padded, smallest_probability
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.sweeps import Sweeps
from ldta_lightning.prior.tree import Tree

MIN_INITIAL_COUNT = 1.0
"""VI starts each topic with at least this many tokens.

The paper's start, an even share, is far under one token where a document is short or K is large. There
exp ψ(ξ + n) is so steep that a topic with a slightly smaller ξ never gets a word, its ξ falls further, and it dies.
"""
_STORED = ("word_topics", "masses", "concentration", "parents", "names")


class Parameters(nn.Module):
    """All that is needed to infer a document from its counts.

    Attributes:
        table: ``(V + L, padded K)``: φ, word by word, and then the topics' own distributions over any L landmarks. It
            has no rows until there are topics.
        totals, landmark_totals: ``(padded K,)``: the smoothed counts behind each topic.
        count_unit: the value in the data that counts as one token. It is under 1 for weights such as tf-idf.
        min_initial_count: see ``MIN_INITIAL_COUNT``. Models of format 1 have 0, and so read as they always did.
        home: the device to which the parameters were sent. Results go there. Under ``backend="auto"`` the parameters
            stay on the CPU until ``placement`` has found that device to be faster.
    """

    table: Tensor
    totals: Tensor
    landmark_totals: Tensor
    concentration: Tensor
    parents: Tensor
    members: Tensor

    def __init__(self, tree: Tree, backend: str) -> None:
        super().__init__()
        prepare_threads()
        self.tree = tree
        self.backend = backend
        self.num_landmarks = 0
        self.count_unit = 1.0
        self.min_initial_count = MIN_INITIAL_COUNT
        self.home = torch.device("cpu")
        self._step: EStep | None = None
        concentration = torch.ones(tree.num_branches, device="cpu")
        parents, members = Sweeps.of(tree, concentration)
        self.register_buffer("table", concentration.new_zeros(0, padded(tree.num_topics)), persistent=False)
        self.register_buffer("totals", concentration.new_zeros(padded(tree.num_topics)), persistent=False)
        self.register_buffer("landmark_totals", concentration.new_zeros(0), persistent=False)
        self.register_buffer("concentration", concentration, persistent=False)
        self.register_buffer("parents", parents, persistent=False)
        self.register_buffer("members", members, persistent=False)

    # A pickle of an earlier release has neither.
    _works_at_home: bool | None = None
    _on_host: Tensor | None = None

    @property
    def engine(self) -> str:
        """The backend in use. A model of ``backend="triton"`` can still read documents where that cannot run."""
        if self.backend == "auto" and self._works_at_home:
            return ON_THE_DEVICE
        if self.backend == "triton" and not can_run_triton(self.table.device):
            return "auto"
        return self.backend

    @property
    def has_a_choice(self) -> bool:
        """Whether ``backend="auto"`` has yet to choose. Apple's MPS is slow to launch operations, and is never used."""
        is_open = self.backend == "auto" and self._works_at_home is None
        return is_open and self.home.type != "cpu" and has_float64(self.home)

    def settle(self, on_the_device: bool) -> None:
        self._works_at_home = on_the_device
        self._place(self.concentration.dtype)

    @property
    def host_concentration(self) -> np.ndarray:
        """The concentration as an array, without waiting for a device if it was set from the CPU."""
        if self.concentration.is_cpu or self._on_host is None:
            return self.concentration.numpy(force=True)
        return self._on_host.to(self.concentration.dtype).numpy()

    @property
    def num_words(self) -> int:
        return self.table.shape[0] - self.num_landmarks

    @property
    def word_topics(self) -> Tensor:
        """``(V, padded K)``, a view."""
        if self.num_landmarks:
            return self.table[: self.num_words]
        return self.table

    @property
    def landmark_tables(self) -> Topics:
        """The topics over the landmarks, for an M-step to change in place."""
        return Topics(self.table[self.num_words :], self.landmark_totals, self.tree.num_topics)

    @property
    def landmarks(self) -> tuple[Tensor, Tensor] | None:
        """The ``(K, L)`` topics over the landmarks and their ``(K,)`` totals, as ``set_topics`` takes them."""
        size = self.tree.num_topics
        if not self.num_landmarks:
            return None
        return (self.table[self.num_words :, :size].T, self.landmark_totals[:size])

    @property
    def topics(self) -> Tensor:
        """``(K, V)``, a view."""
        return self.word_topics[:, : self.tree.num_topics].T

    @property
    def tables(self) -> Topics:
        """The topics, for an M-step to change in place."""
        return Topics(self.word_topics, self.totals, self.tree.num_topics)

    @property
    def prior(self) -> DirichletTree:
        prior = DirichletTree(self.tree, self.concentration, validate_args=False)
        prior.sweeps = Sweeps(self.parents, self.members)
        return prior

    def prior_of_each(self, concentration: np.ndarray) -> DirichletTree:
        """Return ``(M, D)`` priors on our tree."""
        return self.prior.with_concentration(self.converted(torch.from_numpy(concentration)))

    def converted(self, tensor: Tensor) -> Tensor:
        """Return a copy in our precision, on our device."""
        with torch.inference_mode(False):
            arrived = moved(tensor.detach(), self.concentration.device)
            return arrived.to(self.concentration.dtype, copy=True, memory_format=torch.contiguous_format)

    def set_topics(
        self, topics: Tensor, totals: Tensor | None = None, landmarks: tuple[Tensor, Tensor] | None = None
    ) -> None:
        """``topics`` are ``(K, V)``, with rows that sum to one. ``totals`` are ``(K,)``, if they are known."""
        padding = (0, padded(len(topics)) - len(topics))
        with torch.inference_mode(False):
            table = self.converted(topics.T)
            if totals is None:
                known = table.new_zeros(len(topics))
            else:
                known = self.converted(totals)
            self.totals = nn.functional.pad(known, padding)
            self.num_landmarks = 0
            self.landmark_totals = known[:0]
            if landmarks is not None:
                table = torch.cat([table, self.converted(landmarks[0].T)])
                self.num_landmarks = landmarks[0].shape[1]
                self.landmark_totals = nn.functional.pad(self.converted(landmarks[1]), padding)
            self.table = nn.functional.pad(table.clamp_(min=smallest_probability(self.concentration.dtype)), padding)
        self._step = None

    def set_prior(self, tree: Tree, concentration: Tensor) -> None:
        self.concentration = self.converted(concentration)
        crosses = concentration.is_cpu and not self.concentration.is_cpu
        self._on_host = concentration.detach().clone() if crosses else None
        if tree is not self.tree:
            self.tree = tree
            with torch.inference_mode(False):
                self.parents, self.members = Sweeps.of(tree, self.concentration)
        self._step = None

    def blank(self, tree: Tree, device: torch.device | None = None) -> "Parameters":
        """Return new parameters with no topics, which infer documents as these do."""
        other = Parameters(tree, self.backend).to(self.concentration.dtype).to(device or self.home)
        other.infer_like(self)
        if other.home == self.home and self._works_at_home is not None:
            other.settle(self._works_at_home)
        return other

    def infer_like(self, other: "Parameters") -> None:
        self.count_unit = other.count_unit
        self.min_initial_count = other.min_initial_count

    def infer(
        self,
        batch: Batch,
        method: Method,
        statistics: Statistics | None = None,
        step: EStep | None = None,
        rows: int | None = None,
    ) -> Inferred:
        """Run the E-step on a checked batch, in tokens.

        ``step`` has other topics or another prior than our own, and ``rows`` is the size of its table if that differs.
        """
        refuse_tracing()
        batch = self.tokens_of(batch)
        size = self.table.shape[0]
        if batch.num_words not in (size - self.num_landmarks, size, rows) and (step is None or self.num_words):
            raise LDTAError(f"the batch has {batch.num_words:,} words, but the topics have {self.num_words:,}.")
        if not batch.words.is_cpu and self.concentration.is_cpu:
            batch = batch.to("cpu")
        bags = Bags(batch.offsets, batch.words, batch.counts)
        if self.count_unit != 1:
            bags = bags._replace(counts=batch.counts / self.count_unit)
        step = step or self.e_step()
        if method.inference == "vi":
            method = method._replace(min_initial_count=self.min_initial_count)
        return step(bags, method, statistics)

    def tokens_of(self, batch: Batch) -> Batch:
        """Return a batch whose words are the rows of our table. Cells with unmeasured genes use no landmarks."""
        if batch.landmarks is None or not self.num_landmarks or batch.measured is not None:
            return batch
        if batch.landmarks.num_words != self.num_landmarks:
            raise LDTAError(
                f"the batch has {batch.landmarks.num_words:,} landmarks, but the model {self.num_landmarks:,}."
            )
        return batch.with_landmarks_as_words(self.count_unit)

    def e_step(self) -> EStep:
        """Return the E-step under our own topics and prior, which is prepared once."""
        if self._step is None:
            self._step = e_step(self.table, self.prior, self.engine)
        return self._step

    def _apply(self, fn: Conversion, recurse: bool = True) -> Self:
        """``fn`` shows the device and the precision to take. All buffers go there, or else stay on the CPU."""
        converted = within_reach(fn)(moved(self.concentration[:0], self.home))
        check_precision(converted.dtype)
        if (converted.device, converted.dtype) != (self.home, self.concentration.dtype):
            self._works_at_home = None
        self.home = converted.device
        self._place(converted.dtype)
        return self

    def _place(self, dtype: torch.dtype) -> None:
        is_able = has_float64(self.home)
        stays = (self.backend == "auto" and not self._works_at_home) or (self.backend == "numba" and not is_able)
        device = torch.device("cpu") if stays else self.home
        if not is_able:
            dtype = torch.float32
        previous = self.concentration.dtype
        with torch.inference_mode(False):
            for name, buffer in self.named_buffers(remove_duplicate=False):
                setattr(self, name, moved(buffer.to(dtype) if buffer.is_floating_point() else buffer, device))
        self._step = None
        if dtype != previous:
            # The floor of φ follows the precision.
            self.set_topics(self.topics, self.totals[: self.tree.num_topics], self.landmarks)

    def set_backend(self, backend: str) -> None:
        self.backend = backend
        self._place(self.concentration.dtype)

    def state(self) -> dict[str, object]:
        """Return the stored form: tensors and builtins, without the padding."""
        size = self.tree.num_topics
        landmarks = dict(zip(("landmark_topics", "landmark_masses"), self.landmarks or (), strict=False))
        return landmarks | {
            "word_topics": self.word_topics[:, :size],
            "masses": self.totals[:size],
            "concentration": self.concentration,
            "parents": self.parents + size,
            "names": dict(self.tree.names),
            "count_unit": self.count_unit,
            "least_start": self.min_initial_count,
        }

    def pickled(self) -> dict[str, object]:
        """Return the same without a new tensor, which would be freed before a spawned process could map it."""
        return self.state() | {"parents": list(self.tree.parents)}

    def restore(self, state: Mapping[str, object]) -> None:
        """Take a stored form, of any format. It may come from anyone's file, so it is checked first."""
        table, totals, concentration = (cast(Tensor, state[name]) for name in _STORED[:3])
        tree = stored_tree(state)
        shapes = [getattr(tensor, "shape", None) for tensor in (table, totals, concentration)]
        is_unfitted = getattr(table, "shape", ())[:1] == (0,)
        if shapes[2] != (tree.num_branches,) or not (is_unfitted or _agree(shapes[0], shapes[1], tree.num_topics)):
            raise LDTAError("the stored model is damaged: its topics, prior and tree differ in size.")
        if tree.num_topics != self.tree.num_topics:
            raise LDTAError(f"the checkpoint has {tree.num_topics} topics, but num_topics={self.tree.num_topics}.")
        check_precision(table.dtype)
        landmarks = None
        if "landmark_topics" in state:
            landmarks = cast(Tensor, state["landmark_topics"]), cast(Tensor, state.get("landmark_masses"))
            sizes = [getattr(tensor, "shape", torch.Size()) for tensor in landmarks]
            if not _agree(sizes[0][::-1], sizes[1], tree.num_topics):
                raise LDTAError("the stored model is damaged: its topics and its landmarks differ in size.")
        tensors = table, totals, concentration, *(landmarks or ())
        if not all(bool(((tensor >= 0) & tensor.isfinite()).all()) for tensor in tensors):
            raise LDTAError("the stored model is damaged: it has negative or non-finite parameters.")
        count_unit = state.get("count_unit", 1.0)
        min_initial_count = state.get("least_start", 0.0)
        check_number("the stored count_unit", count_unit, torch.finfo(torch.float32).tiny, 1)
        check_number("the stored least_start", min_initial_count, 0, 1)

        self._place(table.dtype)
        self.set_prior(tree, concentration)
        self.set_topics(table.T, None if is_unfitted else totals, landmarks)
        self.count_unit = cast(float, count_unit)
        self.min_initial_count = cast(float, min_initial_count)

    def _save_to_state_dict(self, destination: dict[str, object], prefix: str, keep_vars: bool) -> None:
        destination.update({prefix + name: value for name, value in self.state().items()})

    def _load_from_state_dict(  # type: ignore[override]
        self, state: dict[str, object], prefix: str, _metadata: object, _strict: bool, missing: list[str], *_: object
    ) -> None:
        stored = under(prefix, state)
        absent = [prefix + name for name in _STORED if name not in stored]
        if absent:
            missing.extend(absent)
        else:
            self.restore(stored)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_step": None}

    @classmethod
    def from_state(cls, state: Mapping[str, object], backend: str) -> "Parameters":
        """Make parameters on the device of the state's tensors."""
        parameters = cls(stored_tree(state), backend).to(cast(Tensor, state["concentration"]).device)
        parameters.restore(state)
        return parameters


def refuse_tracing() -> None:
    """Inference branches on its data and calls kernels, so a trace of it would hold its example's result."""
    if torch.jit.is_tracing() or torch.compiler.is_exporting():
        raise LDTAError("this inference cannot be traced or exported. Use TopicFeatures(model).exportable() for that.")


def under(prefix: str, state: Mapping[str, object]) -> dict[str, object]:
    """Return the part of a state dict whose names have a prefix, without it."""
    return {name.removeprefix(prefix): value for name, value in state.items() if name.startswith(prefix)}


def stored_tree(state: Mapping[str, object]) -> Tree:
    parents = state.get("parents")
    names = state.get("names")
    if not isinstance(parents, Tensor | list) or not isinstance(names, dict):
        raise LDTAError("the stored model is damaged: it has no tree.")
    return Tree.from_parents(parents.tolist() if isinstance(parents, Tensor) else parents, names)


def _agree(table: torch.Size | None, totals: torch.Size | None, num_topics: int) -> bool:
    return table is not None and table[1:] == totals == (num_topics,)
