"""What readers call the engine's codes."""

from krimi_engine.core.messages import Message
from krimi_engine.imputation.options import Options
from krimi_engine.reporting.wording import group_name
from krimi_engine.survey.model import Survey

CORRELATIONS = dict(Options.declared()["correlation"].choices or {})


def group_labels(survey: Survey) -> dict[str, Message]:
    """Each group's name, after its code where it has one."""
    return {
        group: Message("{code} {name}", code=group, name=survey.group_names[group])
        if group.isdigit() and group in survey.group_names
        else group_name(survey, group)
        for group in survey.groups
    }
