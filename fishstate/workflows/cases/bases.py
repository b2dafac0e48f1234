"""A case file that starts from another, its `base`, and gives only what differs."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fishstate.readers.tables import headings
from fishstate.support.errors import InputError, unknown
from fishstate.support.files import bundled
from fishstate.workflows.cases.schema import CaseFile, read_case_file

Keys = dict[str, Any]
_DEEPEST = 50
# Tables whose entries are tables themselves, and are changed key by key. A prior, by contrast, is replaced whole.
_NESTED = ("estimators", "rules")
_BY_INDEX = ("timing", "errors", "rename")


def read_with_bases(path: Path) -> CaseFile:
    """The case file with all that it inherits. Its paths are relative to its own folder."""
    return CaseFile.model_validate(_inherited(path, []))


def _inherited(path: Path, children: list[Path]) -> Keys:
    own = read_case_file(path).model_dump(exclude_unset=True)
    name, unset = own.pop("base", None), own.pop("unset", [])
    if name is None:
        if unset:
            raise InputError(f"{path}: `unset` removes settings of a `base`, and there is none. Remove it.")
        return own
    relative, chain = _find(name, path), [*children, path]
    source = path.parent / relative
    if any(source.samefile(child) for child in chain) or len(chain) > _DEEPEST:
        circle = " -> ".join(file.name for file in [*chain, source])
        raise InputError(f"{chain[0]}: its bases run in a circle ({circle}). Remove `base` from one of them.")
    base = _moved(_inherited(source, chain), relative.parent)
    base.pop("description", None)
    for key in unset:
        _remove(base, key, path)
    return _merged(base, own)


def _find(name: str, child: Path) -> Path:
    """The base's path from the child's folder. A bundled case may be given by name."""
    if (child.parent / name).is_file() and name.lower().endswith(".toml"):
        return Path(name)
    if re.fullmatch(r"[\w-]+", name) and (known := bundled("models") / f"{name}.toml").is_file():
        return known
    raise InputError(
        f"{child}: `base` names {name}, which is no case file. Give the path of a .toml file from this file's folder, "
        "or the name of a bundled case."
    )


def _moved(keys: Keys, folder: Path) -> Keys:
    """The keys of a case in `folder`, with its paths as they are seen from outside it."""
    for key in ("data", "draws", "model", "biology"):
        if keys.get(key) and isinstance(keys[key], str) and (key != "model" or keys[key].lower().endswith(".py")):
            keys[key] = str(folder / keys[key])
    if isinstance(settings := keys.get("read", {}).get("configuration"), str):
        keys["read"]["configuration"] = str(folder / settings)
    if join := keys.get("read", {}).get("join"):
        keys["read"]["join"] = [str(folder / name) for name in _names(join)]
    ages = keys.get("ages") or {}
    for fleet in (ages.get("catch", {}), *ages.get("fleets", {}).values(), *ages.get("surveys", {}).values()):
        fleet |= {key: str(folder / fleet[key]) for key in ("weights", "variances") if isinstance(fleet.get(key), str)}
    return keys


def _remove(base: Keys, key: str, place: Path) -> None:
    table, _, name = key.partition(".")
    if table == "parts" and name:
        kinds = [_kind(part) for part in base.get("parts", [])]
        if name.replace("_", "-") in kinds:
            base["parts"] = [part for part in base["parts"] if _kind(part) != name.replace("_", "-")]
            return
    elif not name and table in base:
        del base[table]
        return
    elif isinstance(base.get(table), dict) and name in base[table]:
        del base[table][name]
        return
    known = [f"{table}.{name}" for table, names in base.items() if isinstance(names, dict) for name in names]
    known += [f"parts.{_kind(part)}" for part in base.get("parts", [])]
    raise unknown("setting of the base", key, [*known, *base], f"{place}, `unset`")


def _merged(base: Keys, own: Keys) -> Keys:
    if "index" in own.get("read", {}):
        _forget_other_indices(base, _names(own["read"]["index"]))
    for table, rival in (("priors", "parameters"), ("parameters", "priors")):
        # A setting for every index, such as index_sd, also replaces those for single ones.
        for name in own.get(table, {}):
            for kind in {table, rival} & base.keys():
                base[kind] = {k: v for k, v in base[kind].items() if name not in (k, k.partition("[")[0])}
    merged = base | own
    for key in base.keys() & own.keys():
        if key == "parts" and own[key]:
            replaced = {_subject(part) for part in own[key]}
            merged[key] = [part for part in base[key] if _subject(part) not in replaced] + own[key]
        elif key == "ages":
            merged[key] = _overlaid(base[key], own[key])
        elif key in _NESTED:
            merged[key] = base[key] | {name: _changed(base[key].get(name, {}), new) for name, new in own[key].items()}
        elif isinstance(own[key], dict) and isinstance(base[key], dict):
            merged[key] = base[key] | own[key]
    for key in _BY_INDEX:
        old, new = (case.get("read", {}).get(key) for case in (base, own))
        if isinstance(old, dict) and isinstance(new, dict):
            merged["read"][key] = old | new
    return merged


def _overlaid(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _overlaid(old.get(key), value) for key, value in new.items()}


def _changed(old: Keys, new: Keys) -> Keys:
    """A rule of another `kind` has no use for the old one's numbers."""
    return new if new.get("kind", old.get("kind")) != old.get("kind") else old | new


def _forget_other_indices(base: Keys, kept: list[str]) -> None:
    """Remove what the base says of indices that the case no longer reads."""
    read = base.get("read", {})
    covariates, renamed = _names(read.get("covariates")), dict(read.get("rename", {}))
    columns = {headings.core_words(name) for name in [*kept, *covariates]}

    def is_read(name: str) -> bool:
        original = next((old for old, new in renamed.items() if new == name), name)
        return headings.core_words(re.sub(r" month \d+$", "", original)) in columns

    for key in _BY_INDEX:
        if isinstance(read.get(key), dict):
            read[key] = {name: value for name, value in read[key].items() if is_read(name)}
    if "assessed" in read:
        read["assessed"] = list(filter(is_read, read["assessed"]))
    for table in {"priors", "parameters"} & base.keys():
        about = {key: re.fullmatch(r"(?:q|index_sd|q_change)\[(.*?)(?:, \d+)?\]", key) for key in base[table]}
        base[table] = {key: base[table][key] for key, match in about.items() if not match or is_read(match[1])}
    if surveys := (base.get("ages") or {}).get("surveys"):
        base["ages"]["surveys"] = {name: table for name, table in surveys.items() if is_read(name)}
    if "parts" in base:
        base["parts"] = [p for p in base["parts"] if not isinstance(p.get("index"), str) or is_read(p["index"])]


def _kind(part: Keys) -> str:
    return str(part.get("part", "")).replace("_", "-")


def _subject(part: Keys) -> tuple[str, ...]:
    """What a part is and what it acts on. A case's part replaces the base's with the same subject."""
    return (_kind(part), *(str(part.get(key)) for key in ("index", "covariate", "parameter", "year")))


def _names(given: str | Iterable[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())
