"""Each district's municipalities, by which the dashboard's search finds it."""

import json
from pathlib import Path

from data.rebuild.districts import MERGED, features


def write(unpacked: Path, target: Path) -> None:
    towns: dict[str, set[str]] = {}
    for feature in features(json.loads((unpacked / "package" / "gemeinden.geo.json").read_bytes())):
        facts = feature["properties"]
        if facts["BEZ"] in ("Stadt", "Gemeinde"):
            towns.setdefault(MERGED.get(facts["AGS"][:5], facts["AGS"][:5]), set()).add(facts["GEN"])
    lines = ",\n".join(
        f'"{key}":{json.dumps(sorted(towns[key]), ensure_ascii=False, separators=(",", ":"))}'
        for key in sorted(towns)
    )
    target.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
