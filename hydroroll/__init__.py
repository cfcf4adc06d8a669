"""A rolling simulator for hydro-thermal systems with annual water quotas. This package holds its public names."""

from typing import TYPE_CHECKING, Any

from hydroroll._packages import import_ours

_PACKAGES = import_ours("scenarios", "simulator", "policies")

if TYPE_CHECKING:
    from policies import *  # noqa: F403
    from scenarios import *  # noqa: F403
    from simulator import *  # noqa: F403
else:
    __all__ = sorted(name for package in _PACKAGES for name in package.__all__)

    def __getattr__(name: str) -> Any:
        for package in _PACKAGES:
            if name in package.__all__:
                return getattr(package, name)
        raise AttributeError(f"module 'hydroroll' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
