"""The one error that users are meant to see."""

from krimi_engine.core.messages import Message


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: Message) -> None:
        super().__init__(message)
        self.message = message
