"""`python -m benchmarks [NAME...] [--chart FILE]`: print each comparison, and whether its target is met."""

import argparse
import contextlib
import html
import math
import os
import re
import secrets
import tempfile
from pathlib import Path

from benchmarks import cassettes, footprint, isolation, reset_mysql, reset_postgres, startup
from dbharness import MYSQL_CONFIG, PG_CONFIG
from dbharness.servers.pool import ServerPool

BENCHMARKS = {
    "isolation": isolation.measure,
    "reset_postgres": lambda scratch: reset_postgres.measure(),
    "reset_mysql": lambda scratch: reset_mysql.measure(),
    "cassettes": cassettes.measure,
    "footprint": footprint.measure,
    "startup": startup.measure,
}


def verdict(row):
    """The ratio in the target's own terms, and whether it meets it."""
    ratio = row["ours"] / row["peer"]
    goal = re.search(r"([\d.]+)x", row["target"])
    if goal is None or "faster" in row["target"]:
        return f"{1 / ratio:.1f}x faster", goal and 1 / ratio >= float(goal[1])
    return f"{ratio:.2f}x", ratio <= float(goal[1])


def chart(rows):
    """Bars of the peer's cost over ours, on a logarithmic scale."""
    axis, scale, parts = 500, 110, []
    for n, row in enumerate(rows):
        ratio, y = row["peer"] / row["ours"], 44 + 22 * n
        width = math.log10(ratio) * scale
        colour = {True: "#2a7f62", False: "#c0392b", None: "#7f8c8d"}[verdict(row)[1]]
        parts.append(
            f'<text x="{axis - 30}" y="{y + 12}" text-anchor="end">{html.escape(row["work"])}</text>'
            f'<rect x="{axis + min(width, 0):.0f}" y="{y}" width="{max(abs(width), 1):.0f}" height="15" '
            f'fill="{colour}"/><text x="{axis + max(width, 0) + 6:.0f}" y="{y + 12}">{ratio:.2f}</text>'
        )
    height = 54 + 22 * len(rows)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 {height}" font-family="sans-serif" '
        f'font-size="12">\n<rect width="820" height="{height}" fill="white"/>\n<text x="410" y="22" '
        'text-anchor="middle" font-weight="bold">Their cost over ours, on a log scale. '
        "Green meets its target, red misses it.</text>\n"
        f'<path d="M{axis} 38V{height - 10}" stroke="black"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--chart", type=Path, help="write an SVG chart here")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {min(unknown)!r}; choose from {', '.join(BENCHMARKS)}")
    rows = []
    pool = ServerPool("local", Path.cwd(), secrets.token_hex(8), {}, False, print)
    with contextlib.closing(pool), tempfile.TemporaryDirectory() as scratch:
        for config in (PG_CONFIG, MYSQL_CONFIG):
            if (variable := f"DBHARNESS_{config.family.upper()}_URL") not in os.environ:
                os.environ[variable] = pool.get(config.recipe()).url_for("postgres" * (config is PG_CONFIG))
        print("| Work | Ours | Comparison | Ratio | Target | Met |\n|---|---|---|---|---|---|")
        for name in arguments.names or BENCHMARKS:
            for row in BENCHMARKS[name](Path(scratch, name)):
                ratio, met = verdict(row)
                costs = " | ".join(f"{round(row[side], 2):g} {row['unit']}" for side in ("ours", "peer"))
                word = {True: "yes", False: "**no**", None: ""}[met]
                print(f"| {row['work']} | {costs} | {ratio} | {row['target']} | {word} |", flush=True)
                rows.append(row)
    if arguments.chart:
        arguments.chart.write_text(chart(rows))


if __name__ == "__main__":
    main()
