"""Write filled templates as a source file with its header, or as an FMU."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import ModelError
from ...support.atomic_files import staged
from .c_text import filled
from .fmu import write_fmu
from .fmu_variables import Interface

CODE_ENDINGS = (".c", ".fmu")


def require_code_ending(path: Path) -> None:
    """Refuse a file that is neither C nor an FMU."""
    if path.suffix.lower() not in CODE_ENDINGS:
        raise ModelError(f"The file's name must end in .c or .fmu, but is {path.name}.")


def write_code(
    template: str, fields: Mapping[str, Any], path: Path, interface: Interface
) -> list[Path]:
    """Write all files or none, and return their paths."""
    source, header = (filled(f"{template}.{kind}.in", fields) for kind in "ch")
    name = fields["name"]
    with staged(path.parent) as folder:
        if path.suffix.lower() == ".fmu":
            sources = {f"{name}.c": source, f"{name}.h": header}
            write_fmu(folder / path.name, sources, fields, interface)
            return [path]
        (folder / path.name).write_text(source, encoding="ascii")
        (folder / f"{name}.h").write_text(header, encoding="ascii")
    return [path, path.with_name(f"{name}.h")]
