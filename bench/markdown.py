"""Format Markdown tables, and put them into the docs."""

from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(header, rows):
    """Return a Markdown table with this header and these rows."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def cell(value):
    """Return the text of a cell: a float to three digits, and nothing for None."""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"
    return "" if value is None else str(value)


def fill(page, tables):
    """Replace what stands between `<!-- name -->` and `<!-- end -->` in a page with the table of that name."""
    path = DOCS / page
    text = path.read_text(encoding="utf-8")
    for name, body in tables.items():
        before, marker, rest = text.partition(f"<!-- {name} -->\n")
        if marker:
            text = before + marker + body + "\n" + rest[rest.index("<!-- end -->") :]
    path.write_text(text, encoding="utf-8")


def document(tables):
    """Return one Markdown page with each table under its name."""
    return "\n\n".join(f"## {name}\n\n{body}" for name, body in tables.items()) + "\n"
