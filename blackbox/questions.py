"""A property together with the options under which it is checked."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from blackbox.options import FormulaOptions, Options
from monitors.errors import UserError, did_you_mean, listed, shown
from monitors.parser import NO_DEFINITIONS, Definitions, parse_property
from monitors.property_file import PropertyFile, read_property_file
from monitors.syntax import Formula

MAX_PROPERTY_FILE_BYTES = 1_000_000


@dataclass(frozen=True)
class Question:
    formula: Formula
    options: Options
    name: str | None = None
    definitions: Definitions = NO_DEFINITIONS  # for the conditions and expressions in options
    exclude: frozenset[str] = frozenset()  # ids of traces that count as outside the period


def read_question(formula: str, options: Options, name: str | None = None) -> Question:
    if not isinstance(formula, str):
        raise UserError(f'The formula is {shown(formula)}; it must be text, such as "P>=0.99 [ F<=2d shipped ]".')
    known = _read_definitions(options.formula)
    # The name of a property in the file stands for that property, even if it has spaces.
    for statement in known.properties:
        if statement.name == formula.strip():
            formula, name = statement.text, name or statement.name
            break
    else:
        if (names := [each.name for each in known.properties if each.name]) and re.fullmatch(r"[\w -]+", formula):
            near = did_you_mean(formula, names) or f" It has {listed(names)}."
            raise UserError(f"{options.formula.props} has no property {shown(formula)}.{near}")
    return Question(parse_property(formula, known.definitions), options, name, known.definitions)


def read_questions(options: Options) -> list[Question]:
    """Every property of the file that `--props` names."""
    known = _read_definitions(options.formula)
    if not known.properties:
        raise UserError(f'{options.formula.props} holds no property. Add one, such as "fast": P>=0.9 [ F<=5 done ];')
    questions = []
    for statement in known.properties:
        try:
            formula = parse_property(statement.text, known.definitions)
        except UserError as error:
            raise UserError(f"{options.formula.props}, line {statement.line}: {error}") from None
        questions.append(Question(formula, options, statement.name or f"line {statement.line}", known.definitions))
    return questions


def _read_definitions(options: FormulaOptions) -> PropertyFile:
    known = PropertyFile(NO_DEFINITIONS, ())
    if options.props is not None:
        known = read_property_file(_read_text(Path(options.props)), options.props)
    constants = {**known.definitions.constants, **_assignments("--const", options.const, "T=5")}
    labels = {**known.definitions.labels, **_assignments("--label", options.label, "'full=q>=5'")}
    return PropertyFile(Definitions(constants, labels), known.properties)


def _assignments(flag: str, items: tuple[str, ...], example: str) -> dict[str, str]:
    assigned = {}
    for item in items:
        # PRISM lists several constants after one flag: T=5,K=3.
        several = flag == "--const" and all("=" in part for part in item.split(",")) and not set(item) & set("\"'(")
        for part in item.split(",") if several else [item]:
            name, _, source = part.partition("=")
            if not name.strip() or not source.strip():
                raise UserError(f"{flag} is {shown(part)}; write a name and what it stands for: {flag} {example}.")
            assigned[name.strip().strip('"')] = source.strip()
    return assigned


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PROPERTY_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"Can't read the property file {path}: {error.strerror}.") from None
    if len(data) > MAX_PROPERTY_FILE_BYTES:
        raise UserError(f"{path} is larger than 1 MB, the limit for a property file.")
    try:
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
