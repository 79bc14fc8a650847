"""Times rivals in turn, so that a drifting machine slows them all alike, and prints the rows."""

import statistics
import time


def medians(rivals, rounds):
    """Seconds for each callable, after one call to warm it up."""
    for call in rivals.values():
        call()
    seconds = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, call in rivals.items():
            start = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(each) for name, each in seconds.items()}


def heading(title):
    print(f"\n### {title}\n")
    print("| Case | Seconds | Beside | Seconds | Ratio | Target |\n|---|--:|---|--:|--:|---|")


def row(case, seconds, other, other_seconds, most=None):
    """`most` is the largest ratio that meets the target."""
    ratio = seconds / other_seconds
    target = "" if most is None else f"≤ {most:.3g}" + ("" if ratio <= most else " **missed**")
    print(
        f"| {case} | {seconds:.3f} | {other} | {other_seconds:.3f} | {ratio:.3g} | {target} |",
        flush=True,
    )
