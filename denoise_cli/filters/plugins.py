"""Make filters of users' own functions, from a file or from an installed package."""

import inspect
import math
import runpy
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.errors import ImageError, UsageError
from denoise_cli.filters.base import FILTERS, Context, Family, Filter

_KINDS = (bool, int, float, str)
_RESERVED = ("passes", "domain", "guard", "depth")
"""The pipeline reads these keys itself."""


class Plugin(Filter):
    """The function gets one whole channel in the image's own levels, and `noise` if it asks."""

    family = Family.PLUGIN
    is_global = True
    bytes_per_sample = 32
    function: ClassVar[Callable[..., Any]]

    def apply(self, tile: Array, context: Context) -> Array:
        zero, step = context.levels.zero, context.levels.step
        settings = self.settings()
        if self.uses_noise:
            settings["noise"] = context.noise.in_units(zero, 1 / step)
        given = tile.copy() if (zero, step) == (0, 1) else (tile.astype(float) - zero) / step
        try:
            result = np.asarray(type(self).function(given, **settings))
        except (Exception, SystemExit) as error:
            raise ImageError(f"the plug-in {self.name} {_raised(error)}; mend it") from None
        if result.shape != tile.shape or result.dtype.kind not in "buif":
            found = f"{result.dtype} of shape {result.shape}"
            raise ImageError(
                f"the plug-in {self.name} returned {found}; return numbers of shape {tile.shape}"
            )
        if not np.isfinite(result).all():
            raise ImageError(
                f"the plug-in {self.name} returned NaN or infinity; return finite numbers"
            )
        return np.asarray(result * np.float64(step) + zero, np.float32)


def load_file(path: Path) -> list[str]:
    """Declare each public function that the file defines, and return their names."""
    if not path.is_file():
        raise UsageError(f"--plugin {path}: no such file; give a Python file")
    module = f"plugin_{path.stem}"
    try:
        defined = runpy.run_path(str(path), run_name=module)
    except (Exception, SystemExit) as error:
        raise UsageError(f"--plugin {path}: it {_raised(error)}; mend it") from None
    own = {
        name: each
        for name, each in defined.items()
        if inspect.isfunction(plain := inspect.unwrap(each) if callable(each) else None)
        if plain.__module__ == module and not name.startswith("_")
    }
    if not own:
        raise UsageError(f"--plugin {path}: it defines no function; write def name(image): ...")
    return [declared(name, function, path.name).name for name, function in own.items()]


def declared(name: str, function: Callable[..., Any], source: str) -> type[Filter]:
    name = name.lower().replace("_", "-")
    try:
        if name in FILTERS:
            raise UsageError("a filter has that name already; rename it")
        given = list(inspect.signature(function, eval_str=True).parameters.values())
        if not given:
            raise UsageError("it takes no picture; make that its first argument")
        fields = {each.name: _field(each) for each in given[1:] if each.name != "noise"}
    except (UsageError, NameError, TypeError, ValueError) as error:
        raise UsageError(f"{source}: the plug-in {name}: {error}") from None
    description = inspect.getdoc(function) or "A plug-in."
    members = {"name": name, "function": function, "source": source, "__doc__": description}
    members |= {"use": " ".join(description.split("\n\n")[0].split())}
    members |= {"uses_noise": any(each.name == "noise" for each in given[1:])}
    return type(name, (Plugin,), members | fields | {"__annotations__": dict.fromkeys(fields, Any)})


def _field(given: inspect.Parameter) -> Any:
    name, kind, rules = given.name, given.annotation, dict[str, Any]()
    if (
        name in _RESERVED
        or hasattr(Plugin, name)
        or name in Filter.__annotations__
        or name == "name"
    ):
        raise UsageError(f"{name} is a word of denoise's own; rename that parameter")
    if given.default is not given.empty:
        rules["default"] = given.default
        kind = type(given.default) if kind is given.empty else kind
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        kind = next(each for each in typing.get_args(kind) if each is not type(None))
    if typing.get_origin(kind) is Literal:
        rules["choices"] = typing.get_args(kind)
        kind = type(rules["choices"][0])
    if kind not in _KINDS or given.kind not in (given.POSITIONAL_OR_KEYWORD, given.KEYWORD_ONLY):
        raise UsageError(
            f"{name} must be a keyword of type int, float, bool or str; "
            "if the function is a helper, start its name with _"
        )
    return parameter(kind, f"Its own {name}.", low=-math.inf, high=math.inf, **rules)


def _raised(error: BaseException) -> str:
    import traceback

    frames = traceback.extract_tb(error.__traceback__)
    own = next((each for each in frames[1:] if "runpy" not in each.filename), None)
    where = f" in {Path(own.filename).name}, line {own.lineno}" if own else ""
    return f"raised {type(error).__name__} ({' '.join(str(error).split())[:200]}){where}"
