"""An SBML file as a simulator, through libRoadRunner's exact stochastic simulation (Gillespie's direct method)."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from monitors.errors import UserError, did_you_mean, listed, shown

# The direct method moves only from reaction to reaction, so it would apply these late or not at all.
_UNSUPPORTED = {
    "event": "events",
    "rateRule": "rate rules",
    "algebraicRule": "algebraic rules",
    "externalModelDefinition": "models in other files",
}


class SbmlFunction:
    """A row has the time, each species' amount, and each parameter and compartment size."""

    def __init__(self, runner: Any, warnings: list[str]) -> None:
        model = runner.model
        self.sbml_warnings = warnings
        self._runner = runner
        self._species = [*model.getFloatingSpeciesIds(), *model.getBoundarySpeciesIds()]
        others = [*model.getGlobalParameterIds(), *model.getCompartmentIds()]
        changing = set(runner.getAssignmentRuleIds())
        self._constants = {name: runner[name] for name in others if name not in changing}
        self._names = [*self._species, *(name for name in others if name in changing)]
        runner.timeCourseSelections = self._names

    def __call__(self, rng: np.random.Generator, horizon: float) -> Iterator[dict[str, float]]:
        runner = self._runner
        runner.reset()
        integrator = runner.integrator
        integrator.setValue("seed", int(rng.integers(1, 2**31)))
        # Reaction by reaction: `simulate` can't be stopped early, and in stretches it applies a reaction too soon.
        time, beyond = 0.0, 2 * horizon + 1
        row = dict(self._constants)
        while time <= horizon:
            amounts = runner.getSelectedValues().tolist()
            row.update(zip(self._names, amounts, strict=True), time=time)
            if min(amounts[: len(self._species)]) < 0:
                name = min(self._species, key=row.__getitem__)
                raise ValueError(f"{name} fell to {row[name]:g}. A reaction's rate must be 0 when it lacks a reactant")
            yield row
            time = integrator.integrate(time, beyond - time)


def sbml_function(path: Path, parameters: dict[str, Any]) -> SbmlFunction:
    root, text = _read(path)
    try:
        import roadrunner
    except ImportError as error:
        raise _lacks_extra(error) from None
    # Its errors arrive as exceptions too.
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    try:
        runner: Any = roadrunner.RoadRunner(text)
        _set(runner, parameters)
        runner.setIntegrator("gillespie")
        # The integrator refuses single steps until one whole simulation has set it up.
        runner.simulate(0, 1e-12)
        runner.reset()
    except RuntimeError as error:
        raise UserError(f"Can't simulate {path}: {str(error).strip()[:600]}") from None
    if not runner.model.getNumReactions() or not runner.model.getNumFloatingSpecies():
        raise UserError(f"{path} has no reaction that changes a species, so there is nothing to simulate.")
    return SbmlFunction(runner, _warnings(root, runner))


def _lacks_extra(error: ImportError) -> UserError:
    return UserError(f"SBML needs libRoadRunner and defusedxml ({error}). From the checkout: pip install '.[sbml]'")


def _read(path: Path) -> tuple[Element, str]:
    try:
        from defusedxml import DefusedXmlException, ElementTree
    except ImportError as error:
        raise _lacks_extra(error) from None
    try:
        text = path.read_text(encoding="utf-8-sig")
        root = ElementTree.fromstring(text)
    except OSError as error:
        raise UserError(f"Can't read the simulator {path}: {error.strerror}.") from None
    except (ParseError, DefusedXmlException, UnicodeError) as error:
        raise UserError(f"{path} is not plain XML in UTF-8: {error}.") from None
    if _tag(root) != "sbml":
        raise UserError(f"{path} is not SBML: its outermost element is {shown(_tag(root))}.")
    for element in root.iter():
        feature = _UNSUPPORTED.get(_tag(element))
        if _tag(element) == "csymbol" and re.search("/(time|delay)$", element.get("definitionURL", "")):
            feature = "formulas that depend on time"
        if feature:
            raise UserError(
                f"{path} has {feature}, which exact stochastic simulation does not support. "
                "Write the model as a Python function, or attach another simulator with --simulator-cmd."
            )
    return root, text


def _set(runner: Any, parameters: dict[str, Any]) -> None:
    model = runner.model
    computed = runner.getAssignmentRuleIds()
    known = [*model.getGlobalParameterIds(), *model.getFloatingSpeciesIds(), *model.getBoundarySpeciesIds()]
    known = [name for name in known if name not in computed]
    for name, value in parameters.items():
        if name not in known:
            offer = did_you_mean(name, known) or f" It has {listed(known)}."
            raise UserError(f"The SBML model has no parameter or species {shown(name)} that can be set.{offer}")
        if not isinstance(value, int | float) or not np.isfinite(value):
            raise UserError(f"--param {name} is {shown(value)}; an SBML model needs a number.")
        runner[f"init({name})"] = float(value)
    runner.resetAll()


def _warnings(root: Element, runner: Any) -> list[str]:
    warnings = []
    two_way = [
        reaction.get("id")
        for reaction in root.iter()
        if _tag(reaction) == "reaction"
        and reaction.get("reversible", "true") in ("true", "1")
        and any(_tag(part) == "minus" for part in reaction.iter())
    ]
    if two_way:
        warnings.append(
            f"The reversible reactions {listed(two_way)} fire at their net rate, which understates the noise. "
            "Split each into a forward and a backward reaction."
        )
    fractional = [
        name for name in runner.model.getFloatingSpeciesIds() if abs(runner[name] - round(runner[name])) > 1e-6
    ]
    if fractional:
        warnings.append(
            f"The species {listed(fractional)} do not start at whole amounts. Stochastic simulation counts molecules: "
            "a model written in concentrations must be scaled first."
        )
    return warnings


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]
