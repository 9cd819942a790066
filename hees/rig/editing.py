"""Changes a rig's tables by dotted path, for `Rig.replace`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from hees.arguments import plain
from hees.errors import InputError, suggest
from hees.toml_file import Section

_NAMED_GROUPS = {f"{it}s": it for it in ("bank", "source", "load", "cell", "converter")}
_ALTERNATIVES = {"initial_soc": "initial_ocv_v", "initial_ocv_v": "initial_soc"}

Tables = dict[str, Any]


def as_toml(value: Any) -> Any:
    """A copy in the types that a TOML file gives, without the keys that are unset or None."""
    if isinstance(value, Section):
        value = {key: item for key, item in value if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): as_toml(item) for key, item in value.items() if item is not None}
    value = os.fspath(value) if isinstance(value, os.PathLike) else plain(value)
    return [as_toml(item) for item in value] if isinstance(value, list) else value


def apply_changes(tables: Tables, rig: Section, changes: Mapping[str, object]) -> None:
    """Edits the `tables` of `rig` in order. Whether they are then valid is not checked."""
    for path, given in changes.items():
        value = as_toml(given)
        group, _, rest = path.partition(".")
        try:
            if group in _NAMED_GROUPS and rest:
                name, key = _set_in_group(tables, group, rest, value, _by_name(rig, group))
                # A bank's initial state is given in one of two ways, so one replaces the other.
                other = _ALTERNATIVES.get(key)
                if other and value is not None and f"{group}.{name}.{other}" not in changes:
                    _members(tables, group)[name].pop(other, None)
            else:
                _set(tables, path, value, rig)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _by_name(rig: Section, group: str) -> Mapping[str, Section]:
    parts = getattr(rig, group)
    return parts if isinstance(parts, dict) else {part.name: part for part in parts}


def _members(tables: Tables, group: str) -> Tables:
    parts = tables.setdefault(group, {} if group == "converters" else [])
    if isinstance(parts, dict):
        return parts
    if isinstance(parts, list) and all(isinstance(part, dict) for part in parts):
        return {str(part.get("name")): part for part in parts}
    raise InputError(f"an earlier change left {group} without its tables")


def _set_in_group(
    tables: Tables, group: str, path: str, value: Any, sections: Mapping[str, Section]
) -> tuple[str, str]:
    """Changes one member of a named group. Returns its name and the path within it."""
    members = _members(tables, group)
    name = _leading_name(path, members)
    if name is None and not isinstance(value, dict):
        unknown = path.rpartition(".")[0] or path
        remedy = suggest(unknown, members)
        raise InputError(f"no {_NAMED_GROUPS[group]} is named {unknown!r}; {remedy}")
    if name is not None and name != path:
        key = path[len(name) + 1 :]
        _set(members[name], key, value, sections.get(name))
        return name, key
    if value is None:
        del members[path]
    elif not isinstance(value, dict):
        raise InputError("is a table; give a dict, or add one of its keys to the path")
    elif isinstance(tables[group], list):
        members[path] = value | {"name": path}
    else:
        members[path] = value
    if isinstance(tables[group], list):
        tables[group] = list(members.values())
    return path, ""


def _leading_name(path: str, names: Iterable[str]) -> str | None:
    """The longest name that the path starts with, since a name may itself hold dots."""
    return max((it for it in names if f"{path}.".startswith(f"{it}.")), key=len, default=None)


def _set(table: Any, path: str, value: Any, section: object) -> None:
    """Sets or removes a key. `section` is the table as it was validated, which knows its keys."""
    key, dot, rest = path.partition(".")
    if not isinstance(table, dict):
        raise InputError(f"what comes before {key!r} is not a table; give its whole value")
    # Validation finds any other unknown key, but never sees one that is removed.
    known = type(section).model_fields if isinstance(section, Section) else None
    if value is None and key not in table and known is not None and key not in known:
        raise InputError(f"unknown key {key!r}; {suggest(key, known)}")
    if dot:
        inner = table.get(key, {}) if value is None else table.setdefault(key, {})
        _set(inner, rest, value, getattr(section, key, None))
    elif value is None:
        table.pop(key, None)
    else:
        table[key] = value
