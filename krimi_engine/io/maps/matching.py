"""Joins the regions that a table names to those of the map.

A key or name is taken only where it can mean one region. What is merely similar is proposed.
"""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.io.regions import Regions
from krimi_engine.io.text import cell_text, plain_key, shared_length, squeezed, words

_KINDS = {
    "city": "stadt landeshauptstadt kreisfreie krfr kreisfr stadtkreis hansestadt universitaetsstadt sk",
    "rural": "landkreis kreis lkr lk ldkr",
    "": """district districts distrito province provincia provinz governorate county region state department
        departement departamento prefecture municipality division oblast bezirk regierungsbezirk""",
}
_KIND_OF_WORD = {word: kind for kind, text in _KINDS.items() for word in text.split()}
_LINKS = frozenset({"of", "de", "di", "del", "du"})
# Korean and Chinese shorten a region's name to its first syllable and some of the later ones.
_SYLLABLES = re.compile("[\uac00-\ud7a3\u4e00-\u9fff]{2,4}")
_FOOTNOTE = re.compile(r"(?<=[^\W\d]) ?(?:\(\w\)|\[\w{1,2}\]|\[note \d+\]| \w[)/]|\d[)/]|[¹²³⁴-⁹]+⁾?)$")
# Shorter keys would fit inside other codes by chance.
_LEAST_CODE_LENGTH = 4
_MAX_PROPOSALS = 3
_MAX_NAMES_WITH_PROPOSALS = 300


@dataclass(frozen=True)
class Matching:
    """`keys` leads from a name to its region, and `proposals` from each other name to similar regions.

    `loose` lists the names that were taken although they are spelt otherwise than on the map.
    """

    keys: dict[str, str]
    proposals: dict[str, tuple[str, ...]] = field(default_factory=dict)
    loose: tuple[str, ...] = ()


def _spellings(name: str) -> set[str]:
    """`München` is also written `Muenchen` and `Munchen`, and `and` as `&`."""
    forms = {
        "".join(words(name)),
        "".join(words(name, spell_umlauts=False)),
        squeezed(name.replace("&", " and ")),
    }
    return forms - {""}


@lru_cache(maxsize=32768)
def _stem_and_kind(name: str) -> tuple[str, str]:
    """`München, Landeshauptstadt` is the city of `muenchen`; `Jaffna District` is just `jaffna`."""
    parts, kinds = words(name), set()
    while len(parts) > 1 and parts[-1] in _KIND_OF_WORD:
        kinds.add(_KIND_OF_WORD[parts.pop()])
    while len(parts) > 1 and (parts[0] in _KIND_OF_WORD or (kinds and parts[0] in _LINKS)):
        kinds.add(_KIND_OF_WORD.get(parts.pop(0), ""))
    return "".join(parts), max(kinds, default="")


@lru_cache(maxsize=32768)
def _form(name: str) -> str:
    stem, kind = _stem_and_kind(name)
    return kind or ("bare" if stem == squeezed(name) else "titled")


class RegionFinder:
    """`chosen` are the user's own pairs of a name and a region."""

    def __init__(self, regions: Regions, chosen: Sequence[tuple[str, str]] = ()) -> None:
        self.regions, self.chosen = regions, chosen
        self.names = dict(zip(regions.keys, regions.names, strict=True))
        self.by_key = _index((plain_key(key), key) for key in regions.keys)
        self.by_name = _index((name, key) for key, name in self.names.items())
        labels = [*self.names.items(), *((key, key) for key in regions.keys if not key.isdecimal())]
        self.by_spelling = _index((form, key) for key, name in labels for form in _spellings(name))
        self.kinds = {key: _stem_and_kind(name)[1] for key, name in self.names.items()}
        self.by_stem = _index((_stem_and_kind(name)[0], key) for key, name in self.names.items())

    def match(self, names: Iterable[str], chosen: Sequence[tuple[str, str]] = ()) -> Matching:
        """Without proposals, which are slow. `chosen` adds to the finder's own pairs."""
        names = sorted(set(names) - {""})
        strict = {name: key for name in names if (key := self._strictly(name))}
        loose = {name: key for name in names if name not in strict and (key := self._loosely(name))}
        # A city and the district around it must not both land on a map's one region of that name.
        forms = _index((key, _form(name)) for name, key in (strict | loose).items() if name[0].isalpha())
        loose = {
            name: key
            for name, key in loose.items()
            if len(forms.get(key, ())) < 2 or _form(name) == _form(self.names[key])
        }
        loose |= self._before_footnotes(
            [name for name in names if name not in strict and name not in loose], strict | loose
        )
        keys = strict | loose
        if len(keys) < len(names):
            by_label = self._by_label(names)
            if len(by_label) > len(keys):
                keys, loose = by_label, {}
        if not keys:
            loose = self._without_common_part(names)
            keys = dict(loose)
        for name, region in (*self.chosen, *chosen):
            if (name := cell_text(name)) in names:
                keys[name] = self._chosen(name, region)
                loose.pop(name, None)
        return Matching(keys, dict.fromkeys((name for name in names if name not in keys), ()), tuple(loose))

    def among(self, name: str, keys: Iterable[str]) -> str | None:
        """The one region of this name among some, such as those of a state."""
        spelt = set[str]().union(*(self.by_spelling.get(form, ()) for form in _spellings(name)))
        return _only(spelt & set(keys)) or _only(self.by_stem.get(_stem_and_kind(name)[0], set()) & set(keys))

    def with_proposals(self, matching: Matching) -> Matching:
        unmatched = list(matching.proposals)[:_MAX_NAMES_WITH_PROPOSALS]
        taken = set(matching.keys.values())
        proposals = matching.proposals | {name: self._similar(name, taken) for name in unmatched}
        return Matching(matching.keys, proposals, matching.loose)

    def _strictly(self, name: str) -> str | None:
        if name in self.names:
            return name
        return _only(self.by_key.get(plain_key(name))) or _only(self.by_name.get(name))

    def _loosely(self, name: str) -> str | None:
        if re.fullmatch(r"\d{4,5}000", name):
            # A German district, written with the eight digits of a municipality.
            return _only(self.by_key.get(plain_key(name[:-3])))
        if not any(map(str.isalpha, name)):
            return None
        if spelt := set[str]().union(*(self.by_spelling.get(form, ()) for form in _spellings(name))):
            return _only(spelt)
        if (bare := _FOOTNOTE.sub("", name)) != name:
            return self._strictly(bare) or self._loosely(bare)
        if keyed := re.fullmatch(r"(\d+)\W+(.+)", name) or re.fullmatch(r"(\S+): (.+)", name):
            key = self._strictly(keyed[1])
            if key in self.by_stem.get(_stem_and_kind(keyed[2])[0], ()):
                return key
            # A row's number, or a code of another kind than the map's, says nothing against the name.
            is_foreign = len(keyed[1]) <= 2 or (key is None and len(keyed[1]) not in self._key_lengths)
            return (self._strictly(keyed[2]) or self._loosely(keyed[2])) if is_foreign else None
        if coded := re.fullmatch(r"(.+) \(?(\w*\d\d\w*)\)?", name):
            # A name over its code. Bare digits that are no key may number the parts of a city.
            by_name, by_code = self._strictly(coded[1]) or self._loosely(coded[1]), self._strictly(coded[2])
            if by_name and (by_code == by_name or not (by_code or coded[2].isdecimal())):
                return by_name
        if _SYLLABLES.fullmatch(name):
            return _only({key for key, full in self.names.items() if re.match(".*".join(name), full)})
        stem, kind = _stem_and_kind(name)
        alike = self.by_stem.get(stem, set())
        if not kind:
            return _only(alike)
        return _only({k for k in alike if self.kinds[k] == kind} or {k for k in alike if not self.kinds[k]})

    def _before_footnotes(self, names: list[str], found: dict[str, str]) -> dict[str, str]:
        """A digit after a name is a footnote's mark, unless it numbers the parts of a region."""
        marked = {
            name: bare
            for name in names
            if (bare := re.sub(r"(?<=[^\W\d]{3}) ?\d(, ?\d)*$", "", name)) != name
        }
        keys = {
            name: key for name, bare in marked.items() if (key := self._strictly(bare) or self._loosely(bare))
        }
        counts = Counter((*found.values(), *keys.values()))
        return {name: key for name, key in keys.items() if counts[key] == 1 and len(found) > len(keys)}

    def _without_common_part(self, codes: Sequence[str]) -> dict[str, str]:
        """The map's keys, inside codes that all begin or all end alike."""
        if len(codes) < 3 or not all(any(map(str.isdecimal, code)) for code in codes):
            return {}
        start, end = (shared_length([code[::step] for code in codes]) for step in (1, -1))
        cuts = [
            *(slice(cut, None) for cut in range(1, start + 1)),
            *(slice(-cut) for cut in range(1, end + 1)),
        ]
        fitting = [cut for cut in cuts if sum(code[cut] in self.names for code in codes) >= 0.9 * len(codes)]
        if len(fitting) != 1 or len(codes[0][fitting[0]]) < _LEAST_CODE_LENGTH:
            return {}
        return {code: code[fitting[0]] for code in codes if code[fitting[0]] in self.names}

    def _by_label(self, names: Sequence[str]) -> dict[str, str]:
        """The table may use another of the map's codes. One column must serve for all, as codes overlap."""
        best: dict[str, str] = {}
        for _, column in self.regions.labels.items():
            if column.nunique() > 0.9 * max((column != "").sum(), len(column) / 2):
                index = _index((plain_key(str(label)), str(key)) for key, label in column.items())
                found = {name: key for name in names if (key := _only(index.get(plain_key(name))))}
                best = max(best, found, key=len)
        return best if len(best) >= len(names) / 2 else {}

    def _chosen(self, name: str, region: str) -> str:
        key = self._strictly(region) or self._loosely(region)
        if key is None:
            message = Message(
                "'{name}' is to be matched to '{region}', which is not one region of the map. Give its key.",
                name=name,
                region=region,
            )
            raise InputError(message)
        return key

    def _similar(self, name: str, taken: set[str]) -> tuple[str, ...]:
        """Regions whose names are spelt alike, or contain all of the words; those without quotes first."""
        if not any(map(str.isalpha, name)):
            return ()
        stem = _stem_and_kind(name)[0]
        own = set(words(name)) - _KIND_OF_WORD.keys()
        scores: dict[str, float] = {}
        for close in difflib.get_close_matches(stem, self.by_stem, _MAX_PROPOSALS, cutoff=0.75):
            scores |= dict.fromkeys(self.by_stem[close], difflib.SequenceMatcher(None, stem, close).ratio())
        for key, other in self._words.items():
            if own and other and (own <= other or other <= own):
                scores[key] = max(scores.get(key, 0), 0.9)
        ranked = sorted(scores, key=lambda key: (0.1 * (key in taken) - scores[key], key))
        return tuple(ranked[:_MAX_PROPOSALS])

    @cached_property
    def _key_lengths(self) -> set[int]:
        return {len(form) for key in self.names for form in (key, plain_key(key))}

    @cached_property
    def _words(self) -> dict[str, set[str]]:
        return {key: set(words(name)) - _KIND_OF_WORD.keys() for key, name in self.names.items()}


def match_regions(names: Iterable[str], regions: Regions, chosen: Sequence[tuple[str, str]] = ()) -> Matching:
    finder = RegionFinder(regions)
    return finder.with_proposals(finder.match(names, chosen))


def _index(pairs: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    index = defaultdict(set)
    for form, value in pairs:
        index[form].add(value)
    return dict(index)


def _only(keys: set[str] | None) -> str | None:
    return next(iter(keys)) if keys and len(keys) == 1 else None
