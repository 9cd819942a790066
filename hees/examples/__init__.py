"""Bundled rigs and profiles, which can be named in place of a path, and a systemd unit."""

from pathlib import Path

from hees.errors import InputError, suggest

_FOLDER = Path(__file__).parent
_SUFFIXES = {"rig": ".toml", "profile": ".csv", "service": ".service"}


def bundled(kind: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*" + _SUFFIXES[kind]))}


def all_bundled() -> list[Path]:
    return [path for kind in _SUFFIXES for path in bundled(kind).values()]


def locate(source: str | Path, kind: str) -> Path:
    """The file that `source` means. A user's own file wins over a bundled name."""
    path, examples = Path(source), bundled(kind)
    try:
        exists, is_folder = path.exists(), path.is_dir()
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from error
    if exists and not is_folder:
        return path
    if str(source) in examples:
        return examples[str(source)]
    if is_folder:
        raise InputError(f"{source}: is a folder; give a {kind} file")
    raise InputError(
        f"{source}: no such file, nor a bundled {kind}; {suggest(str(source), examples)}"
    )
