"""The words for what `spatial` finds or cannot take, shared by the imputation and the kriging of points."""

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.spatial.variogram import ALL_PAIRS_UP_TO_PLACES, EmpiricalVariogram


def jitter_notes(jitter: float) -> list[Note]:
    if not jitter:
        return []
    message = Message(
        "The correlation matrix is nearly singular, because places coincide or the function is very smooth "
        "at this range. A jitter of {jitter:g} was added to its diagonal.",
        jitter=jitter,
    )
    return [Note("jitter", message)]


def variogram_notes(variogram: EmpiricalVariogram) -> tuple[Note, ...]:
    message = Message(
        "With more than {places:,} places, the variogram rests on a fixed random selection of pairs.",
        places=ALL_PAIRS_UP_TO_PLACES,
    )
    return (Note("variogram-thinned", message),) if variogram.thinned else ()
