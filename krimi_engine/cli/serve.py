"""`krimi` without a subcommand: the dashboard."""


def command() -> None:
    """Regional price levels by kriging and multiple imputation."""
