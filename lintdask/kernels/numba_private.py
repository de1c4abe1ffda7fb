"""The private names of Numba that lintdask cannot do without. No other module uses any."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

from numba import types
from numba.core import compiler, entrypoints
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import lower_builtin, type_callable

#: Without its runtime Numba cannot allocate, and so does not count references to every slice with
#: an atomic operation, which costs more than a tile's arithmetic. Callers pass scratch arrays.
NO_RUNTIME = {"_nrt": False}


class _Files:
    """Keeps each compiled form of a function in files of its own, with a checksum.

    Numba numbers the forms in one index without a lock, so processes that compile at once can
    leave one form's code under another's name. Here they can only write the same thing twice.
    """

    def __init__(self, folder: str, base: str) -> None:
        self._folder = folder
        self._base = base

    def _file(self, key: object) -> Any:
        """Return an index, with its data file, for the one compiled form that `key` names."""
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        # The function's name holds a digest of every kernel's source, so no time stamp is needed.
        return IndexDataCacheFile(self._folder, f"{self._base}-{name}", None)

    def load(self, key: object) -> Any:
        """Return the compiled form for `key`, or None if it is missing or damaged."""
        with suppress(Exception):  # Whatever is wrong with the files, they are made again.
            checksum, data = self._file(key).load(key)
            if hashlib.sha256(data).digest() == checksum:
                return pickle.loads(data)
        return None

    def save(self, key: object, compiled: object) -> None:
        """Store a compiled form with its checksum, if the disk allows."""
        data = dumps(compiled)
        entry = (hashlib.sha256(data).digest(), data)
        file = self._file(key)
        with suppress(OSError):  # A full disk must not stop the work.
            try:
                file.save(key, entry)
            except Exception:
                # Saving reads the old index first, so a damaged one has to be emptied.
                file.flush()
                file.save(key, entry)


class _Cache(FunctionCache):
    """Loads a compiled form without first making ready to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would now import all that it can compile, with SciPy's linear algebra and every
        # installed extension. Compiled kernels need only its runtime's symbols, and the compiler
        # does the rest itself if there is a miss.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def cache_safely(dispatcher: Any) -> str | None:
    """Give a compiled function a cache on disk. Return its folder, or None if none is writable."""
    # This would import every installed extension of Numba, which only the compiler needs.
    dispatcher._compilation_chain_init_hook = lambda: None
    try:
        cache: Any = _Cache(dispatcher.py_func)
    except RuntimeError:
        return None
    cache._cache_file = _Files(cache.cache_path, cache._impl.filename_base)
    dispatcher._cache = cache
    return str(cache.cache_path)


def compile_within(dispatcher: Any, around: Callable[[], AbstractContextManager[None]]) -> None:
    """Have a function be compiled inside `around()`. Loading it from a cache is not."""
    compile_now = dispatcher._compiler.compile

    def wrapped(*arguments: Any) -> Any:
        # No kernel needs the installed extensions of Numba. Other code still gets them when it
        # is compiled, which cannot be meanwhile.
        load_extensions = entrypoints.init_all
        entrypoints.init_all = lambda: None
        try:
            with around():
                return compile_now(*arguments)
        finally:
            entrypoints.init_all = load_extensions

    dispatcher._compiler.compile = wrapped


def _unfinished_library(name: str) -> Any:
    """Return a library for code that is only ever copied into other code.

    Numba would optimise it and make machine code of it, and do both again for each of its callers.
    """
    library = cpu_target.target_context.codegen().create_library(name)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return library


def make_inline(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call a plain function, which becomes a part of each caller."""

    @functools.cache
    def compiled_for(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        wanted = {"nopython": True, "forceinline": True, "no_cpython_wrapper": True, **options}
        cpu_target.options.parse_as_flags(flags, wanted)
        flags.no_compile = True
        contexts = (cpu_target.typing_context, cpu_target.target_context)
        library = _unfinished_library(function.__qualname__)
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    @type_callable(function)
    def typing(context: Any) -> Any:
        @functools.wraps(function)  # Numba reads the parameters off this.
        def signature(*arguments: Any) -> Any:
            # A variable that starts at 0 is first taken for that constant, which needs no code.
            return compiled_for(tuple(map(types.unliteral, arguments))).signature

        return signature

    @lower_builtin(function, types.VarArg(types.Any))
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = compiled_for(signature.args)
        target.add_linking_libs([compiled.library])
        return target.call_internal(builder, compiled.fndesc, signature, values)
