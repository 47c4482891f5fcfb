"""The command of an archive or a wheel against a build from source.

Example: python benches/releases.py dist/acvi-*/acvi "$(command -v acvi)"
"""

import argparse

import measure

PRESETS = ["quickstart", "paper-gda"]


def timer(binary: str, preset: str) -> measure.Timer:
    command = [binary, "bench", preset, "--device", "cpu", "--json"]
    return lambda: measure.run(command).result["median_update_ms"] / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", nargs="+")
    parser.add_argument("--pairs", type=int, default=9)
    parser.add_argument("--acvi", help="the build from source; by default this checkout is built")
    options = parser.parse_args()
    built = options.acvi or measure.build()
    for released in options.released:
        for preset in PRESETS:
            measure.compare(f"{released}, {preset}", timer(released, preset), timer(built, preset), options.pairs)


if __name__ == "__main__":
    main()
