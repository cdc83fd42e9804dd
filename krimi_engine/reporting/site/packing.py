"""How data, scripts and libraries travel inside one HTML file."""

import base64
import gzip
import json
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from krimi_engine.core.resources import ASSETS
from krimi_engine.reporting.deck import BUNDLE

_MODULES = ("common", "drawing", "map", "search", "checklist", "table", "charts")


def _compressed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()


@cache
def libraries() -> dict[str, str]:
    plotly = files("plotly") / "package_data" / "plotly.min.js"
    return {"deck": _compressed(BUNDLE.read_bytes()), "plotly": _compressed(plotly.read_bytes())}


def import_map() -> dict[str, dict[str, str]]:
    """The scripts of `assets/` under addresses that lead nowhere else. They find each other by these."""
    paths = [*(ASSETS / f"{name}.js" for name in _MODULES), *sorted((ASSETS / "site").glob("*.js"))]
    imports = {}
    for path in paths:
        address = f"krimi:/{path.relative_to(ASSETS).as_posix()}"
        code = path.read_text("utf-8").replace("import.meta.url", json.dumps(address))
        imports[address] = f"data:text/javascript;base64,{base64.b64encode(code.encode()).decode()}"
    return {"imports": imports}


class Parcel:
    """JSON with arrays of numbers after it, which `assets/site/parcels.js` opens."""

    def __init__(self) -> None:
        self._starts: dict[bytes, int] = {}
        self._size = 0

    def floats(self, values: ArrayLike | None, bits: int = 19) -> dict[str, list[int]] | None:
        """What stands for them in the JSON. With fewer `bits` of precision they compress better."""
        if values is None:
            return None
        exact, dropped = np.ravel(values).astype("<f4"), 23 - bits
        rounded = (exact.view("<u4") + (1 << dropped >> 1)) >> dropped << dropped
        # Like bytes next to each other, as the leading ones hardly vary.
        content = rounded.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes()
        if content not in self._starts:
            self._starts[content] = self._size
            self._size += len(content)
        return {"$floats": [self._starts[content], len(exact)]}

    def packed(self, content: object) -> str:
        text = json.dumps(content, separators=(",", ":"), allow_nan=False, default=np.generic.item)
        return _compressed(b"".join([text.encode(), b"\0", *self._starts]))
