"""A cost model for the 2D Bratu diagram on 1,000 ranks. docs/clusters.md gives the reasons."""

from ..benchmark.rows import Record
from ..benchmark.tables import markdown, short

RANKS = 1000
# Assumed, not measured.
SHARED_MEMORY_SLOWDOWN = 3.0
COLLECTIVE_SECONDS = 50e-6
MESSAGE_SECONDS = 5e-6
MESSAGE_GROWTH = 3.0


def projection(records: list[Record]) -> str:
    """From the whole diagram on one rank, and the counts for each step on the most ranks."""
    grids = sorted((record for record in records if record["kind"] == "grid"), key=lambda record: record["ranks"])
    if len(grids) < 2 or grids[0]["ranks"] > 1:
        return "The projection needs the grid on one rank and on several."
    alone, most = grids[0], grids[-1]
    steps = alone["steps"]
    local, collectives = steps * alone["cpu_seconds"], steps * most["collectives"]
    messages = steps * MESSAGE_GROWTH * most["messages"]
    parts = [
        ("Local work", f"{short(local)} s alone × {SHARED_MEMORY_SLOWDOWN:g}", local * SHARED_MEMORY_SLOWDOWN),
        ("Collectives", f"{collectives:,.0f} × {1e6 * COLLECTIVE_SECONDS:g} µs", collectives * COLLECTIVE_SECONDS),
        ("Messages", f"{messages:,.0f} × {1e6 * MESSAGE_SECONDS:g} µs", messages * MESSAGE_SECONDS),
    ]
    whole = f"{steps} steps with {RANKS * alone['unknowns']:.0e} unknowns".replace("e+0", "e")
    parts.append(("Whole diagram", whole, sum(seconds for _, _, seconds in parts)))
    return markdown(("Projected", "From", "Seconds"), ((name, basis, short(value)) for name, basis, value in parts))
