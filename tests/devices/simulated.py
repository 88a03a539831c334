"""A simulated accelerator: tensors claim the device ``sim:0`` and compute on the CPU.

It refuses what a real device refuses: ``.numpy()``, operands on mixed devices, a CPU tensor indexed by device indices,
and CPU tensors in a collective (as NCCL). With ``RULES.float64 = False`` it stands for Apple's MPS, and refuses float64
too, and our own code's writing in place to a tensor that is not contiguous. It counts operators,
and those among them that make the host wait.

Importing it registers torch's one PrivateUse1 backend for good, so it needs a process of its own.
"""

import sys
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import torch
import torch.distributed as dist
from torch.utils._python_dispatch import return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _DummyBackendModule, _setup_privateuseone_for_python_backend

aten = torch.ops.aten
RULES = SimpleNamespace(float64=True)
OPS, WAITS = Counter(), Counter()


class _Backend(_DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.float16, torch.bfloat16]

    def get_rng_state(self, device=None):
        return torch.get_rng_state()

    def set_rng_state(self, state, device=None):
        pass


_setup_privateuseone_for_python_backend("sim", _Backend())
DEVICE = torch.device("sim", 0)
torch.autograd.set_multithreading_enabled(False)  # Run backward on the calling thread.

_INDEXING = {aten.index.Tensor, aten.index_put_.default, aten.index_put.default, aten._index_put_impl_.default}


@contextmanager
def rules(**changes):
    before = dict(vars(RULES))
    vars(RULES).update(changes)
    try:
        yield
    finally:
        vars(RULES).update(before)


def _called_by_the_library():
    """Whether the nearest caller outside this file and torch's dispatch is ours. Torch's own layers know MPS's ways."""
    frame = sys._getframe()
    while frame.f_code.co_filename == __file__ or "/torch/_" in frame.f_code.co_filename:
        frame = frame.f_back
    return "/ldta_lightning/" in frame.f_code.co_filename


class SimTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, data):
        if data.dtype == torch.float64 and not RULES.float64:
            raise TypeError("this device has no float64")
        self = torch.Tensor._make_wrapper_subclass(
            cls, data.shape, data.stride(), data.storage_offset(), dtype=data.dtype, device=DEVICE
        )
        self.host = data
        return self

    def __repr__(self):
        return f"sim({self.host!r})"

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("can't convert sim:0 device type tensor to numpy. Use Tensor.cpu() first.")
        return self.detach().cpu().numpy()

    def tolist(self):
        return self.cpu().tolist()

    def __format__(self, spec):
        return format(self.detach().cpu(), spec)

    def __deepcopy__(self, memo):
        copy = memo[id(self)] = SimTensor(self.host.clone())
        return torch.nn.Parameter(copy, self.requires_grad) if isinstance(self, torch.nn.Parameter) else copy

    def __reduce_ex__(self, protocol):
        """Saved with its device, as a real one is: ``map_location`` decides where it comes back."""
        host = self.host.detach().clone()
        _SAVED[host.untyped_storage()._cdata] = host
        return _rebuild, (host,)

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})


# Checkpoints: the storage is tagged "sim:0". If map_location leaves it to us, it is restored to the device.
_SAVED, _RESTORED = {}, {}


def _restore(storage, location):
    if location.startswith("sim"):
        _RESTORED[storage._cdata] = storage
        return storage
    return None


def _rebuild(host):
    return SimTensor(host) if host.untyped_storage()._cdata in _RESTORED else host


torch.serialization.register_package(1, lambda storage: "sim:0" if storage._cdata in _SAVED else None, _restore)
torch.serialization.add_safe_globals([_rebuild])


def _run(func, args, kwargs):
    if torch.is_inference_mode_enabled() and func.has_kernel_for_dispatch_key(
        torch._C.DispatchKey.CompositeImplicitAutograd
    ):
        return func.decompose(*args, **kwargs)
    OPS[func] += 1
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    on_host = [x for x in tensors if not isinstance(x, SimTensor) and x.ndim]
    if func in _INDEXING:
        if not isinstance(args[0], SimTensor):
            raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor (cpu)")
        on_host = [x for x in on_host if not any(x is index for index in args[1])]
    target = kwargs.get("out", args[0]) if func._schema.is_mutable else None
    writes_to_host = isinstance(target, torch.Tensor) and not isinstance(target, SimTensor)
    if (on_host or writes_to_host) and func not in (aten.copy_.default, aten._to_copy.default):
        raise RuntimeError(f"Expected all tensors to be on the same device, but found sim:0 and cpu! ({func})")
    if isinstance(target, SimTensor) and not (RULES.float64 or target.is_contiguous()) and _called_by_the_library():
        raise RuntimeError(f"MPS may ignore a write to a tensor that is not contiguous ({func})")
    leaves = kwargs.get("device") is not None and torch.device(kwargs["device"]).type != "sim"
    if leaves or writes_to_host or func is aten._local_scalar_dense.default:
        WAITS[func] += 1
    plain, options = tree_map(lambda x: x.host if isinstance(x, SimTensor) else x, (args, kwargs))
    if options.get("device") is not None and not leaves:
        options["device"] = torch.device("cpu")
    if leaves:
        return func(*plain, **options)
    # Hosts are never inference tensors, and a view is one only if its base is.
    with torch.inference_mode(func.is_view and args[0].is_inference()), torch.no_grad():
        with torch.inference_mode(False), torch.no_grad():
            result = func(*plain, **options)
        if func.is_view:
            return return_and_correct_aliasing(func, args, kwargs, tree_map(_wrap, result))
    if func._schema.is_mutable:
        if torch.Tag.inplace_view in func.tags:
            return return_and_correct_aliasing(func, args, kwargs, args[0])
        return None if result is None else kwargs.get("out", args[0])
    return tree_map(_wrap, result)


def _wrap(x):
    return SimTensor(x) if isinstance(x, torch.Tensor) else x


# Factories have no tensor to dispatch on, so they come through the backend's key.
_library = torch.library.Library("aten", "IMPL")
for _op in (
    aten.empty.memory_format,
    aten.empty_strided.default,
    aten.arange.default,
    aten.arange.start,
    aten.arange.start_step,
    aten.eye.default,
    aten.eye.m,
    aten.tril_indices.default,
):
    _library.impl(_op, lambda *a, _op=_op, **k: _run(_op, a, k), "PrivateUse1")


def _copy_from(source, target, non_blocking=False):
    """``torch.tensor(..., device=)`` copies with Python dispatch switched off."""
    getattr(target, "host", target).copy_(getattr(source, "host", source))
    return target


_library.impl("_copy_from", _copy_from, "PrivateUse1")
# A moved Parameter is replaced, not given new .data: a plain tensor cannot take on a subclass.
torch.__future__.set_overwrite_module_params_on_conversion(True)


def _like_nccl(name):
    real = getattr(dist, name)

    def collective(*args, **kwargs):
        for x in tree_leaves((args, kwargs)):
            if isinstance(x, torch.Tensor) and not isinstance(x, SimTensor):
                raise RuntimeError(f"No backend type associated with device type cpu ({name})")
            if isinstance(x, torch.Tensor) and not x.is_contiguous():
                raise ValueError(f"Tensors must be contiguous ({name})")
        args, kwargs = tree_map(lambda x: x.host if isinstance(x, SimTensor) else x, (args, kwargs))
        return real(*args, **kwargs)

    setattr(dist, name, collective)


def trainer(ranks=1, **options):
    """With ``ranks``, DDP's collectives over gloo; but no DistributedDataParallel wrapper, so no gradient averaging."""
    from lightning.pytorch import Trainer
    from lightning.pytorch.accelerators import CPUAccelerator
    from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
    from torch.distributed.utils import _recursive_to

    class Accelerator(CPUAccelerator):
        def setup_device(self, device):
            pass

    class Ranks(DDPStrategy):
        def setup_distributed(self):
            self.set_world_ranks()
            if not dist.is_initialized():
                dist.init_process_group("gloo", rank=self.global_rank, world_size=self.world_size)

        def configure_ddp(self):
            pass

        def batch_to_device(self, batch, *args, **kwargs):  # DDP takes a batch apart like this, on a GPU only.
            return _recursive_to(super().batch_to_device(batch, *args, **kwargs), DEVICE, False)[0]

        def barrier(self, *args, **kwargs):
            dist.all_reduce(torch.zeros(1, device=DEVICE))

        def determine_ddp_device_ids(self):
            return None

    if ranks > 1 and dist.all_reduce.__name__ != "collective":
        for name in ("all_reduce", "all_gather", "broadcast"):
            _like_nccl(name)
        dist.barrier = lambda *a, **k: dist.all_reduce(torch.zeros(1, device=DEVICE))
        import lightning.pytorch.strategies.ddp as ddp

        ddp._sync_module_states = lambda module: None
    if ranks > 1:
        strategy = Ranks(Accelerator(), [DEVICE] * ranks, process_group_backend="gloo")
    else:
        strategy = SingleDeviceStrategy(DEVICE, Accelerator())
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
    return Trainer(**quiet | {"strategy": strategy, "devices": ranks} | options)
