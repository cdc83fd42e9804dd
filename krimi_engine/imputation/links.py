"""Whether the surveyed regions can be compared through products that they share."""

import numpy as np

from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.completion import Observed
from krimi_engine.imputation.cpd import linked_sets
from krimi_engine.survey.relatives import is_national


def link_notes(observed: Observed) -> list[Note]:
    seen = ~observed.gaps[~is_national(observed.basket)]
    surveyed = np.flatnonzero(seen.any(axis=0))
    # Mostly the products of the best-surveyed region reach all others.
    if seen[seen[:, seen.sum(axis=0).argmax()]].any(axis=0).sum() == len(surveyed):
        return []
    sets = linked_sets(seen[:, surveyed])[1]
    if len(set(sets)) < 2:
        return []
    apart = surveyed[sets != np.bincount(sets).argmax()]
    message = Message(
        "The surveyed regions fall into {count:,} sets that share no product, so the quotes "
        "cannot say which set is more expensive. Apart from the largest stand: {names}. Give "
        "like products the same name, or survey some in every set.",
        count=len(set(sets)),
        names=listing(np.array(observed.survey.regions.names)[apart]),
    )
    return [Note("regions-unlinked", message, warning=True)]
