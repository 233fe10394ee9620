"""The decorators that compile kernels, and a hint that they can give the processor."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from cagm_spark.runtime.kernel_cache import KernelCache

AHEAD = 12  # entries to prefetch for; a large graph's kernels would otherwise wait for memory
Function = TypeVar("Function", bound=Callable[..., Any])
_njit: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


def _compiled(function: Function, **options: bool) -> Function:
    """Numba's cache fails at import for code in a zip, and where no folder is writable."""
    compiled = _njit(**options)(function)
    if os.path.isfile(function.__code__.co_filename):
        with suppress(RuntimeError):
            compiled._cache = KernelCache(function)  # as cache=True does
    return cast(Function, compiled)


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel can be kept on disk, and is not there yet."""
    cache = getattr(compiled, "_cache", None)
    return isinstance(cache, KernelCache) and cache.empty


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk where that is possible."""
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. Without reference counts it compiles and runs faster."""
    return _compiled(function, _nrt=False)


def helper(function: Function) -> Function:
    """A function that only kernels call. Inlined, it is spared copying its tuples of arrays."""
    return cast(Function, _njit(no_cpython_wrapper=True, forceinline=True)(function))


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """In a kernel, start loading `array[index]` into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        to_read, to_keep, as_data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[to_read.type] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, to_read, to_keep, as_data])
        return context.get_dummy_value()

    return numba.void(array, index), generate


prefetch = cast(Callable[[Any, int], None], intrinsic(_prefetch))
