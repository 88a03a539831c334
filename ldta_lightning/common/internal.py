"""Keeping internal members out of ``help`` and tab completion, as they are kept out of the reference."""

import inspect
from abc import ABCMeta


class HidesInternals(ABCMeta):
    """Leaves out of ``dir`` each member whose docstring begins with "Internal". The member still works as usual.

    Such members are used by other modules of the package, so their names have no underscore. This derives from
    ``ABCMeta`` so that a user's subclass can also have abstract base classes.
    """

    def __dir__(cls) -> list[str]:
        def is_internal(name: str) -> bool:
            member = inspect.getattr_static(cls, name, None)
            return str(getattr(getattr(member, "__func__", member), "__doc__", "")).startswith("Internal")

        return [name for name in super().__dir__() if not is_internal(name)]
