"""Which further files a run of `impute` writes."""

from dataclasses import dataclass

from krimi_engine.core.errors import check_choice
from krimi_engine.core.languages import SOURCE_LANGUAGE, languages
from krimi_engine.core.messages import Message, Setting, verbatim
from krimi_engine.core.options import Names, OptionSet, option
from krimi_engine.imputation.options import METHOD_NAMES
from krimi_engine.io.output_names import EXPORT_FILES


@dataclass(frozen=True)
class Output(OptionSet):
    heading = "Output"
    stored_as = "output"

    export: Names = option(
        (),
        Message("Further files"),
        f"Further files: {', '.join(EXPORT_FILES)}, or all.",
        choices={name: verbatim(name) for name in (*EXPORT_FILES, "all")},
        repeatable=True,
        metavar="LIST",
        stored_name="formats",
    )
    compare: Names = option(
        (),
        Message("Compared methods"),
        "Further methods to show in the report and the workbook.",
        choices={name: verbatim(name) for name in METHOD_NAMES},
        metavar="LIST",
    )
    language: str = option(
        SOURCE_LANGUAGE,
        Message("Language"),
        "The language of the report, the maps and the workbook.",
        metavar="|".join(languages()),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(Setting("language"), self.language, tuple(languages()))
        if "all" in self.export:
            object.__setattr__(self, "export", tuple(EXPORT_FILES))
