"""Finds coefficients by the terms that name them, however those are spelt."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import permutations, product

from xtspj_cli.errors import CommandError
from xtspj_cli.record import Coefficient
from xtspj_cli.spec import Atom, Shift, Term
from xtspj_cli.syntax.scanner import Scanner
from xtspj_cli.syntax.varlist import parse_varlist
from xtspj_cli.wording import listed, suggestion

_PART = re.compile(r"(?=[^.])(-?[0-9]+)?c?((?:[LFDS][0-9]*)*)\.(.+)", re.DOTALL)
_EQUATION = re.compile(r"\[([^\]]+)\]:?(.*)|([^:`\"]+):(.*)", re.DOTALL)
_WORD = re.compile(r"(?:`[^`]*`|\"[^\"]*\"|\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]|\S)+")


def split_part(part: str) -> tuple[int | None, str, str]:
    """One variable of a coefficient's name: its level, its operators and its own name."""
    found = _PART.fullmatch(part)
    return (int(found[1]) if found[1] else None, found[2], found[3]) if found else (None, "", part)


def full_names(rows: Sequence[Coefficient]) -> list[str]:
    """With the equation, where that is not the first."""
    first = rows[0].equation if rows and rows[0].name != "_cons" else "main"
    return [row.name if row.equation == first else f"{row.equation}:{row.name}" for row in rows]


def terms_in(text: str) -> list[str]:
    return _WORD.findall(re.sub(r"\s*(#+)\s*", r"\1", text))


def matching(term: str, rows: Sequence[Coefficient]) -> list[int]:
    """The rows that a term stands for. Without an equation's name, it is sought in all."""
    plain = term.replace("`", "")
    if exact := [n for n, name in enumerate(full_names(rows)) if name == plain]:
        return exact
    equation, equations = None, {row.equation for row in rows}
    if (found := _EQUATION.fullmatch(term)) and (found[1] or found[3]) in equations:
        equation, term = found[1] or found[3], found[2] or found[4] or ""
    patterns = list(_patterns(term))
    chosen = [
        n
        for n, row in enumerate(rows)
        if equation in (None, row.equation)
        and (term in ("", row.name) or any(_fits(each, row.name) for each in patterns))
    ]
    return chosen or [n for n, row in enumerate(rows) if row.equation == plain.lstrip("/")]


def unknown(term: str, rows: Sequence[Coefficient], user: str) -> CommandError:
    names = [n for n, row in zip(full_names(rows), rows, strict=True) if row.status != "base"]
    hint = suggestion(term, names) or f" The coefficients are {listed(names) or 'none'}."
    return CommandError(f"{user}: no coefficient is named {term}.{hint}")


def _patterns(term: str) -> Iterator[tuple[tuple[Atom, Shift], ...]]:
    terms: tuple[Term, ...] = ()
    with suppress(CommandError):
        scanner = Scanner(term)
        parsed = parse_varlist(scanner)
        terms = parsed if scanner.at_end() else ()
    for atoms in terms:
        yield from product(*([(atom, shift) for shift in atom.shifts] for atom in atoms))


def _fits(pattern: tuple[tuple[Atom, Shift], ...], name: str) -> bool:
    parts = name.split("#")
    return len(parts) == len(pattern) and any(
        all(_is_part(*each, part) for each, part in zip(pattern, order, strict=True))
        for order in permutations(parts)
    )


def _is_part(atom: Atom, shift: Shift, part: str) -> bool:
    level, operators, variable = split_part(part)
    if operators != str(shift) or atom.through or (atom.continuous and level is not None):
        return False
    if atom.factor and atom.factor.levels and level not in atom.factor.levels:
        return False
    if atom.factor and level is None and variable.startswith(f"{atom.name}."):  # a text level
        return True
    if atom.quoted:
        return variable == atom.name
    return fnmatchcase(variable, atom.name.replace("~", "*"))
