"""Finding SAM's settings beside data at age. `ages/model/sam` says what they mean."""

from __future__ import annotations

from pathlib import Path

from fishstate.core.data.ages import CATCH, Configuration
from fishstate.readers.ages.pieces import Notes, Pieces
from fishstate.readers.formats.sam_settings import entries_of
from fishstate.readers.options import Options
from fishstate.readers.tables.text import file_bytes, text_lines

_NAME = "model.cfg"
_HOCKEY_STICK = 61


def configuration_of(folder: Path, files: list[Path], pieces: Pieces, options: Options) -> Configuration | None:
    """The one that was named, or else the folder's own. Its rows follow the surveys that `pieces` has so far."""
    if options.configuration is False:
        return None
    if options.configuration is not True:
        path = Path(options.configuration).expanduser()
    elif own := [file for file in files if file.name.lower() == _NAME]:
        path = own[0]
    else:
        # SAM's users keep the data and the settings in folders side by side.
        beside = [file for file in [folder.resolve().parent / "conf" / _NAME] if file.is_file()]
        for file in (*(file for file in files if file.suffix.lower() == ".cfg"), *beside):
            pieces.notes.add(
                f"{'../conf/' * (file in beside)}{file.name} is not read. If it holds SAM's settings, put it in this "
                f"folder as {_NAME}, or name it as `configuration` under [read]."
            )
        return None
    text = "\n".join(text_lines(file_bytes(path), str(path), options.encoding, []))
    pieces.notes.add(
        f"the age-structured model is set up as {path.name} says, but for any options that you give. That file holds "
        "no fixed parameters or known weights: give those in a case file."
    )
    return Configuration(path.name, text, (CATCH,), tuple(survey.name for survey in pieces.surveys))


def check_configuration(configuration: Configuration, notes: Notes) -> None:
    """Refuse a text that cannot be made out."""
    entries = entries_of(configuration.text, f"{notes.place}: {configuration.name}")
    if entries.get("stockRecruitmentModelCode") == [[_HOCKEY_STICK]]:
        notes.add(
            f"the hockey stick of {configuration.name} has a sharp corner, on which the search for its break may not "
            'settle. If so, fix recruit_level and recruit_scale under [parameters], or give corner = "rounded".'
        )
