"""Several named fits that share some of their options."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from xtspj_cli.errors import CommandError, naming
from xtspj_cli.options import OF_ALL_FITS, Options, flag
from xtspj_cli.spec import Spec
from xtspj_cli.syntax.command import Settings, build_spec, merged_options
from xtspj_cli.syntax.line import Line, parse_line
from xtspj_cli.syntax.rules import inapplicable

_USUAL_METHODS = ("none", "parm", "like")
_PART_OF_THE_MODEL = ("absorb", "first_stage")  # without these, the fits would not be comparable


@dataclass(frozen=True)
class Entry:
    line: Line
    shared: Settings  # passed over if only the other fits' methods have a use for them
    own: Settings


@dataclass(frozen=True)
class Batch:
    specs: Mapping[str, Spec]
    options: Options  # for reading the data and writing the results


def comparison(text: str, settings: Iterable[tuple[str, object]]) -> Batch:
    line = parse_line(text)
    given = [*settings, *line.options]
    lists = (str(value) for name, value in given if name == "method")
    methods = [word for each in lists for word in re.findall(r"[^,\s]+", each)] or _USUAL_METHODS
    shared = [(name, value) for name, value in given if name != "method"]
    if merged_options(shared).save:
        raise CommandError("--save writes the sample of one fit; use `xtspj fit`.")
    return batch({method: Entry(line, shared, [("method", method)]) for method in methods})


def batch(entries: Mapping[str, Entry]) -> Batch:
    shared = merged_options(
        (name, value)
        for name, value in next(iter(entries.values())).shared
        if name in OF_ALL_FITS or name == "xtset"
    )
    spare: dict[str, set[str]] = {}
    for name, entry in entries.items():
        with naming(f"Fit {name}"):
            spare[name] = _spare(entry)
    if useless := set.intersection(*spare.values()):
        raise CommandError(f"{flag(min(useless))} applies to none of these fits; leave it out.")
    specs = {}
    for name, entry in entries.items():
        with naming(f"Fit {name}"):
            spec = build_spec(entry.line, [*_without(entry.shared, spare[name]), *entry.own])
        specs[name] = replace(spec, options=replace(spec.options, output=None, plot=None))
    return Batch(specs, shared)


def _spare(entry: Entry) -> set[str]:
    options, names = merged_options([*entry.shared, *entry.own]), set()
    if options.vce == "jackknife-t" and options.method != "parm":
        options, names = replace(options, vce="oim"), {"vce"}
    names |= set(inapplicable(options))
    return (names & merged_options(entry.shared).given) - set(_PART_OF_THE_MODEL)


def _without(settings: Settings, names: set[str]) -> Sequence[tuple[str, object]]:
    return [(name, value) for name, value in settings if name not in names]
