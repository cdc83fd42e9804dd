"""Rebuild the shipped data from their pinned sources. Needs npm, pip, apt-get and dpkg-deb."""

import argparse
import tempfile
from pathlib import Path

from data.rebuild import counties, demo, districts, packages, sales, towns
from krimi_engine.datasets import examples
from krimi_engine.io.maps import builtin
from krimi_engine.tools import lucas_county


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m data.rebuild", description=__doc__)
    parser.add_argument("--downloads", type=Path, help="keep the packages here, and reuse those present")
    parser.add_argument("--demo-only", action="store_true", help="only simulate the prices; needs no network")
    arguments = parser.parse_args()
    if not arguments.demo_only:
        with tempfile.TemporaryDirectory() as scratch:
            unpacked = Path(scratch)
            for package in packages.ALL:
                packages.unpack(packages.download(package, arguments.downloads or unpacked), unpacked)
            districts.write(unpacked, builtin.DISTRICTS)
            towns.write(unpacked, builtin.TOWNS)
            counties.write(unpacked, examples.COUNTIES)
            sales.read(unpacked).to_parquet(lucas_county.LUCAS_COUNTY_SALES, index=False, compression="zstd")
    demo.write()


if __name__ == "__main__":
    main()
