"""Text to a parse tree, or to an error that shows the place and what was expected."""

import functools
import os
import re
from pathlib import Path
from typing import TypeAlias

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from monitors.errors import UserError, shown

MAX_CHARACTERS = 20_000
MAX_DEPTH = 100

Node: TypeAlias = Tree[Token]

_OPERATOR_TOKENS = ("UNARY", "BINARY", "P")
_EXPECTED = {
    "RPAR": '")"',
    "RSQB": '"]"',
    "COMMA": '","',
    "LSQB": '"["',
    "LPAR": '"("',
    "ASK": '"=?"',
    "COMPARE": "a comparison",
    "AND": 'an operator such as "&"',
    "$END": "the end",
}


class FormulaError(UserError):
    def __init__(self, problem: str, text: str = "", start: int = 0, end: int = 0, remedy: str = "") -> None:
        super().__init__("\n".join(filter(None, [problem, text and _excerpt(text, start, end), remedy])))


def read(text: str) -> Node:
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"The formula has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    if not text.strip():
        raise FormulaError('The formula is empty. One looks like "P>=0.99 [ F<=2d shipped ]".')
    try:
        tree = _parser().parse(text)
    except UnexpectedCharacters as error:
        place = error.pos_in_stream or 0
        raise FormulaError(f"Unexpected {shown(text[place])}.", text, place, place + 1, _stray(text, place)) from None
    except UnexpectedToken as error:
        raise _unexpected(text, error) from None
    level = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in node.children if isinstance(child, Tree)]
    if level:
        raise FormulaError(f"The formula is nested more than {MAX_DEPTH} levels deep, which is the limit.")
    return tree


def is_plain_name(name: str) -> bool:
    """Whether it can be written without backticks."""
    reserved = name in tuple("XFGYOHUWRSP") or name.lower() in ("true", "false", "and", "or", "not", "in")
    return not reserved and re.fullmatch(r"[^\W\d][\w.:]*", name) is not None


@functools.cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    # Building the tables is a tenth of a short run. Lark's own cache would be a pickle in a folder that others share.
    folder = Path(__file__).with_name("__pycache__")
    cache = str(folder / "grammar.lark.cache") if os.access(folder, os.W_OK) else False
    return Lark(grammar, parser="lalr", lexer="basic", propagate_positions=True, maybe_placeholders=True, cache=cache)


def _excerpt(text: str, start: int, end: int) -> str:
    left = max(0, start - 60)
    line = re.sub(r"[\s\x00-\x1f]", " ", text[left : start + 60])
    return f"    {line}\n    {' ' * (start - left)}{'^' * max(1, min(end - start, 60))}"


def _stray(text: str, place: int) -> str:
    if '\\"' in text or "\\'" in text:
        return "To put a quote inside a text, double it, or use the other kind of quotes around the text."
    if text[place] in "\"'`":
        return "This quote is never closed."
    if text[place] == "#":
        return "A comment begins with //. A column name with # goes in backticks: `order #`."
    if text[place] in "“”‘’":
        return 'Use straight quotes: ".'
    return "Text goes in quotes, and a column name with such a character in backticks: `my column`."


def _unexpected(text: str, error: UnexpectedToken) -> FormulaError:
    token = error.token
    at_end = token.type == "$END"
    start = len(text.rstrip()) if at_end else token.start_pos or 0
    before = list(_parser().lex(text[:start]))
    accepted = error.accepts or error.expected
    if "TRUE" in accepted:
        wanted = "a condition" if "UNARY" in accepted else "a number or a column"
    elif "NUMBER" in accepted:
        wanted = "a number"
    else:
        words = [word for name, word in _EXPECTED.items() if name in accepted]
        wanted = " or ".join(words) or '"in"'
    problem = f"The formula ends too soon: expected {wanted}." if at_end else f"Expected {wanted}, not {shown(token)}."
    return FormulaError(problem, text, start, start + len(token), _advice(before, token))


def _advice(before: list[Token], token: Token) -> str:
    kinds = [earlier.type for earlier in before]
    if token.type == "BINARY" and "BINARY" in kinds and kinds[-1] not in ("BINARY", "AND", "OR", "COMPARE", "LPAR"):
        return "U, W, R and S don't chain: add parentheses, as in a U (b U c)."
    recent = " ".join([*before[-2:], token])
    if re.search(r"\d (ns|us|ms|[smhdw]|(milli)?sec\w*|min\w*|hours?|hrs?|days?|weeks?)\b", recent, re.IGNORECASE):
        return "A unit touches its number, and is one of ns us ms s min h d w: F<=30s, F<=2d."
    if kinds[-1:] == ["NAME"] and token.type in ("NAME", "NUMBER"):
        return 'A column name with a space goes in backticks (`Case ID`), and text in quotes (event="sign in").'
    if token.type == "COMMA" and kinds[-1:] == ["NUMBER"] and "LPAR" not in kinds:
        return "A number takes a decimal point: 0.9."
    if kinds[-1:] == ["P"] and token.type == "LSQB":
        return "Give a threshold, as in P>=0.99 [ ... ], or ask for an estimate with P=? [ ... ]."
    if token.type == "COMPARE" and kinds[-2:-1] == ["COMPARE"] and kinds[-3:-2] != ["UNARY"]:
        return "Comparisons don't chain: write 1<x & x<5."
    # `X>3` begins like a window, so the error may surface a few tokens after the name.
    for suspect in [token, *reversed(before[-3:])]:
        if suspect.type in _OPERATOR_TOKENS and (suspect.type != "P" or suspect is token or "LSQB" in kinds):
            return f"{suspect} is an operator. If you mean a column of that name, put it in backticks: `{suspect}`."
    return ""
