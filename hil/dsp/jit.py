"""The one way that kernels are compiled: cached on disk, with the GIL released."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from hil.core.tuning import note_compiling

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


@cache
def _sources_digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _PackageCache(FunctionCache):  # type: ignore[misc]
    """numba watches only a kernel's own file, so an upgraded helper would leave it stale."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        folders = (Path(__file__).parent, Path(inspect.getfile(self._py_func)).parent)
        return (super()._index_key(signature, codegen), *map(_sources_digest, folders))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            note_compiling()
        return found


def kernel(function: F) -> F:
    """Compile `function`. A kernel checks no bounds: the function that calls it must."""
    # Otherwise a call goes to whichever copy of its callee was loaded first, and they round apart.
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
    compiled = numba.njit(nogil=True, **options)(function)
    with suppress(RuntimeError):  # no writable folder: compile in every process
        compiled._cache = _PackageCache(function)
    return cast(F, compiled)
