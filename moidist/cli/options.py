"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(*names_and_text: str, metavar: str | None = None) -> Any:
    """Declare an option from its flags followed by its help text, without showing its default."""
    *names, help_text = names_and_text
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


StudyPath = Annotated[
    Path, typer.Argument(help="A study file, or the folder of study.toml.", metavar="STUDY")
]
StorePath = Annotated[str, typer.Argument(help="A store, or its study file.", metavar="STORE")]
LevelOption = Annotated[
    int | None, option("--level", "An earlier level than the last.", metavar="N")
]
StoreOption = Annotated[str | None, option("--store", "Where to keep the study.", metavar="PATH")]
JsonOption = Annotated[bool, option("--json", "Print JSON.")]
TrustOption = Annotated[bool, option("--trust-model", "Go on after editing the model.")]


def located(store: str) -> str:
    """Return the store that an argument means: itself, or that of the study file or folder it names."""
    names_a_study = store.endswith(".toml") or Path(store, "study.toml").is_file()
    if not names_a_study:
        return store
    from .study_file import StudyFile

    return StudyFile(Path(store)).store
