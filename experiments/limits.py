"""How often are problems with norm limits, fuel, joint risk and the other margins decided?"""

from sdp_steering.catalog.families import limits

from .common import by_family, checked


def run() -> str:
    alone = [name for name in limits.FAMILIES if name != "limits"]
    options = "--seed", "2026", "--referee"
    entries = checked(*alone, "--count", "200", *options) + checked("limits", "--count", "500", *options)
    return f"Each key has its own family, and `limits` crosses them with all the others. {by_family('limits', entries)}"
