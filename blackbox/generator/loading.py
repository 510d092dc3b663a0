"""From --simulator and --param to the user's function or step model."""

import ast
import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from blackbox.generator.faults import raised
from blackbox.generator.options import SamplingOptions
from blackbox.generator.step_model import StepModel
from blackbox.generator.watchdog import Lost, watched
from monitors.errors import UserError, did_you_mean, listed, shown

SBML_SUFFIXES = (".xml", ".sbml")
_OWN_PACKAGES = ("blackbox", "ingest", "monitors", "reports")
_INTEGER = re.compile(r"[+-]?\d{1,100}")
_DECIMAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)

# What the last simulator added to `sys.path` and imported from there. The next may have its own helpers.py.
_last_folder: list[str] = []
_last_siblings: list[str] = []


@dataclass(frozen=True)
class RunFunction:
    """A function with its parameters. It is pickled as the options that it came from."""

    function: Callable[..., Any]
    parameters: dict[str, Any]
    origin: SamplingOptions

    def __reduce__(self) -> tuple[Any, ...]:
        return load_simulator, (self.origin,)


def load_simulator(options: SamplingOptions) -> RunFunction | StepModel:
    """The function, step model or SBML file that --simulator names."""
    parameters = read_parameters(options.param)
    target: Any = options.simulator
    if isinstance(target, str) and target.lower().endswith(SBML_SUFFIXES):
        from blackbox.generator.sbml import sbml_function

        return RunFunction(sbml_function(Path(target), parameters), {}, options)
    # A tight limit on runs should not refuse a slow import.
    patience = max(options.run_timeout, SamplingOptions.run_timeout)
    try:
        with watched(patience), redirect_stdout(sys.stderr):
            return _attach(_find(target) if isinstance(target, str) else target, parameters, options)
    except Lost:
        raise UserError(
            f"Loading the simulator took more than {patience:g} s. Put code that runs by itself under "
            'if __name__ == "__main__", or raise --run-timeout.'
        ) from None


def load_step_model(options: SamplingOptions, purpose: str) -> StepModel:
    """`purpose` names what needs to restart runs from a state, such as "--method splitting"."""
    model = None if options.simulator is None else load_simulator(options)
    if not isinstance(model, StepModel):
        raise UserError(
            f"{purpose} needs a step model: a class with initial(n, rng) and step(state, rng), given as "
            "--simulator FILE:CLASS. Functions, commands and SBML files can't restart from a state. "
            "See docs/simulators.md."
        )
    return model


def read_parameters(given: tuple[str, ...]) -> dict[str, Any]:
    return {name: _value(text) for name, text in parameter_texts(given).items()}


def parameter_texts(given: tuple[str, ...]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for item in given:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals or not name.isidentifier():
            raise UserError(f"--param is {shown(item)}; write it as NAME=VALUE, such as capacity=5.")
        if name in texts:
            raise UserError(f"--param {name} is given twice. Keep one.")
        texts[name] = text
    return texts


def _value(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text == "None" or text.startswith(tuple("[({'\"")):
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise UserError(f"--param has the value {shown(text)}, which is no Python literal. Quote it.") from None
    return text


def _attach(target: Any, parameters: dict[str, Any], options: SamplingOptions) -> RunFunction | StepModel:
    name = getattr(target, "__name__", type(target).__name__)
    if not inspect.isclass(target) and not hasattr(target, "step"):
        if not callable(target):
            raise UserError(f"The simulator is a {name}; it must be a function or a step model's class.")
        _check_call(target, f"{name}(rng, horizon, **params)", (None, None), parameters)
        return RunFunction(target, parameters, options)
    for method in ("initial", "step"):
        if not callable(getattr(target, method, None)):
            raise UserError(
                f"The step model {name} has no method {method}. It needs initial(self, n, rng) and "
                "step(self, state, rng)."
            )
    if not inspect.isclass(target):
        if parameters:
            raise UserError(f"--param can't be applied: this {name} is already built. Give its class as the simulator.")
        return StepModel(target, options)
    _check_call(target, f"{name}(**params)", (), parameters)
    try:
        return StepModel(target(**parameters), options)
    except (Exception, SystemExit) as error:
        raise raised(error, f"Building the step model {name}") from None


def _check_call(target: Callable[..., Any], call: str, leading: tuple[None, ...], parameters: dict[str, Any]) -> None:
    try:
        signature = inspect.signature(target)
    except (TypeError, ValueError):
        return
    declared = list(signature.parameters.values())
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in declared):
        names = [parameter.name for parameter in declared[len(leading) :]]
        for name in parameters:
            if name not in names:
                offer = did_you_mean(name, names) or (f" It has {listed(names)}." if names else " It takes none.")
                raise UserError(f"The simulator has no parameter {shown(name)}.{offer}")
    try:
        signature.bind(*leading, **parameters)
    except TypeError as error:
        raise UserError(
            f"The simulator is called as {call}, which fails: {error}. Give parameters with --param NAME=VALUE."
        ) from None


def _find(given: str) -> Any:
    file, colon, name = given.rpartition(":")
    if not colon or not name.isidentifier():
        file, name = given.removesuffix(":"), ""
    path = Path(file)
    if path.suffix != ".py":
        raise UserError(
            f"--simulator is {shown(given)}; it must be FILE.py:NAME, or an SBML file that ends in .xml. "
            "For a program, use --simulator-cmd."
        )
    module = _run_file(path)
    if name and hasattr(module, name):
        return getattr(module, name)
    own = [
        key
        for key, value in vars(module).items()
        if callable(value) and not key.startswith("_") and getattr(value, "__module__", None) == module.__name__
    ]
    offer = f" It defines {listed(own)}." if own else " It defines no function or class."
    if name:
        raise UserError(f"{path} has nothing named {shown(name)}.{did_you_mean(name, own) or offer}")
    raise UserError(f"Name the function or class too, as in --simulator {path}:NAME.{offer}")


def _run_file(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise UserError(f"Can't read the simulator {path}: {error.strerror}.") from None
    whole = path.resolve()
    # Under its own name, a file such as queue.py would replace a module of the standard library.
    module = ModuleType("simulator_" + hashlib.sha256(bytes(whole)).hexdigest()[:12])
    module.__file__ = str(whole)
    sys.modules[module.__name__] = module
    try:
        with _imports_from(whole.parent, module):
            exec(compile(source, str(whole), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise raised(error, f"Loading {path}") from None
    return module


@contextmanager
def _imports_from(folder: Path, simulator: ModuleType) -> Iterator[None]:
    """While the file loads, its folder comes first, as for a script. Afterwards it comes last, behind our packages."""
    _forget_last_folder()
    is_ours = folder == Path(__file__).resolve().parents[2]
    clashing = [
        name
        for name in _OWN_PACKAGES
        if not is_ours and ((folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file())
    ]
    hidden = _take_modules(clashing)
    before, arguments, known = set(sys.modules), sys.argv, str(folder) in sys.path
    sys.path.insert(0, str(folder))
    # A script that parses its arguments while loading must not see ours.
    sys.argv = [str(simulator.__file__)]
    try:
        yield
    finally:
        sys.argv = arguments
        sys.path.remove(str(folder))
        _take_modules(clashing)
        if not known:
            sys.path.append(str(folder))
            _last_folder.append(str(folder))
            _last_siblings.extend(name for name in set(sys.modules) - before if _lies_in(folder, name))
        sys.modules.update(hidden)


def _lies_in(folder: Path, name: str) -> bool:
    file = getattr(sys.modules[name], "__file__", None)
    return isinstance(file, str) and (Path(file) == folder / f"{name}.py" or Path(file).parent == folder / name)


def _take_modules(packages: list[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in packages}


def _forget_last_folder() -> None:
    _take_modules(_last_siblings)
    sys.path[:] = [entry for entry in sys.path if entry not in _last_folder]
    _last_siblings.clear()
    _last_folder.clear()
