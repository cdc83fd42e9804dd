"""Which further files a run of `impute` writes, and under whose name."""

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
        "Further methods to show in the site, the report and the workbook.",
        choices={name: verbatim(name) for name in METHOD_NAMES},
        metavar="LIST",
    )
    language: str = option(
        SOURCE_LANGUAGE,
        Message("Language"),
        "The language of the report, the maps and the workbook, and in which the site opens.",
        metavar="|".join(languages()),
    )
    title: str | None = option(
        None,
        Message("Title"),
        "The title of every page and export.",
        unset=Message("Regional price levels"),
        metavar="TEXT",
        link="title",
    )
    credit: Names = option(
        (),
        Message("Credit"),
        "A line for the credits of every page and export, such as who publishes the index.",
        repeatable=True,
        metavar="TEXT",
        link="credit",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(Setting("language"), self.language, tuple(languages()))
        if "all" in self.export:
            object.__setattr__(self, "export", tuple(EXPORT_FILES))
