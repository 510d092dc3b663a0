"""A simulator packed for another machine: its file, the modules beside it that it imports, and the work to do."""

import ast
import contextlib
import io
import os
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from blackbox.generator.loading import SBML_SUFFIXES, RunFunction, load_simulator
from blackbox.generator.options import SamplingOptions
from blackbox.generator.step_model import StepModel
from ingest.cluster.connection import require_dask
from monitors.errors import UserError

_OWN_ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Shipment:
    work: bytes
    patience: float
    directory: str  # the client's working directory
    home: str  # the folder of the simulator's file
    files: Mapping[str, bytes]  # by their paths within it, the simulator's own first

    def reply(self, folder: Path, done: object, error: Exception | None) -> bytes:
        """A unit's result, in which errors cite the user's files and not the copies in `folder`."""
        home = self.home

        class Citing(pickle.Pickler):
            def reducer_override(self, value: object) -> Any:
                if isinstance(value, UserError) and home:
                    value.args = (str(value).replace(str(folder.resolve()), home),)
                return NotImplemented

        Citing(stream := io.BytesIO()).dump((done, error))
        return stream.getvalue()


def pack(work: Callable[[Any], Any], sampling: SamplingOptions) -> Shipment:
    require_dask()
    import cloudpickle

    simulator = sampling.simulator

    class Packing(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> SamplingOptions | None:
            from_file = isinstance(value, RunFunction | StepModel) and isinstance(simulator, str)
            return value.origin if from_file else None  # type: ignore[attr-defined]

    stream = io.BytesIO()
    try:
        with _by_value(cloudpickle, simulator):
            Packing(stream).dump(work)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise UserError(f"The simulator can't be sent to the cluster: {error}. Give it as FILE:NAME.") from None
    home, files = "", {}
    if isinstance(simulator, str):
        path = Path(_split(simulator)[0]).resolve()
        home, files = str(path.parent), _with_imports(path)
    return Shipment(stream.getvalue(), sampling.run_timeout, str(Path.cwd()), home, files)


def unpack(shipment: Shipment, folder: Path) -> Callable[[Any], Any]:
    """Where the user's own files are to be seen they are used, since the simulator may read data beside them."""
    home = Path(shipment.home)
    if not all(_holds(home / name, content) for name, content in shipment.files.items()):
        home = folder
        for name, content in shipment.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    try:
        os.chdir(shipment.directory)
    except OSError:
        os.chdir(folder)
    loaded: dict[SamplingOptions, RunFunction | StepModel] = {}

    class Unpacking(pickle.Unpickler):
        def persistent_load(self, origin: SamplingOptions) -> RunFunction | StepModel:
            if origin not in loaded:
                here = f"{home / next(iter(shipment.files))}{_split(origin.simulator or '')[1]}"
                loaded[origin] = load_simulator(replace(origin, simulator=here))
            return loaded[origin]

    try:
        work: Callable[[Any], Any] = Unpacking(io.BytesIO(shipment.work)).load()
    except ImportError as error:
        raise UserError(f"The simulator can't be loaded: {error}. Install that on every worker.") from None
    return work


def _split(simulator: str) -> tuple[str, str]:
    """The file, and what follows it."""
    if simulator.lower().endswith(SBML_SUFFIXES):
        return simulator, ""
    file, colon, name = simulator.rpartition(":")
    return file, colon + name


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except OSError:
        return False


def _with_imports(simulator: Path) -> dict[str, bytes]:
    """Going by the import statements, which also finds those that run only inside a function."""
    home, waiting = simulator.parent, [simulator]
    files: dict[str, bytes] = {}
    while waiting:
        path = waiting.pop()
        if (name := path.relative_to(home).as_posix()) in files:
            continue
        try:
            files[name] = path.read_bytes()
        except OSError as error:
            raise UserError(f"Can't read {path}, to send it to the cluster: {error.strerror}.") from None
        for steps in _imported(files[name]) if path.suffix == ".py" else ():
            # In the checkout, the folders beside the simulator are our own packages, which the workers have.
            if home != _OWN_ROOT and (home / steps[0] / "__init__.py").is_file():
                waiting += (home / steps[0]).rglob("*.py")
            elif (module := home.joinpath(*steps).with_suffix(".py")).is_file():
                waiting.append(module)
    return files


def _imported(source: bytes) -> Iterator[list[str]]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.split(".")
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@contextlib.contextmanager
def _by_value(cloudpickle: Any, simulator: object) -> Iterator[None]:
    """A function from the user's own module is sent as code, since the workers can't import it."""
    module = sys.modules.get(getattr(simulator, "__module__", None) or "")
    file = getattr(module, "__file__", None)
    installed = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    if module is None or not file or file.startswith(tuple(installed)):
        yield
        return
    known = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        if not known:
            cloudpickle.unregister_pickle_by_value(module)
