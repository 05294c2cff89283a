"""The MPS or LP file that a model function names."""

from pathlib import Path

from pdlightning import DataError
from pdlightning_milp.adapters import highs
from pdlightning_milp.program import Program
from pdlightning_milp.smps.core import read_core


def read(path: Path) -> Program:
    if path.suffix.lower() != ".mps" or not path.is_file():
        return highs.read(path)
    program = read_core(path)[0]  # which catches what HiGHS alone would misread in silence
    with path.open("rb") as file:
        if file.readline().startswith(b"*SENSE:Maximize") and not program.maximises:
            raise DataError(
                f"{path} says only in a comment that it maximises. Return the PuLP problem "
                "itself, or write it with with_objsense=True."
            )
    return program
