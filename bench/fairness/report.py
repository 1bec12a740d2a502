"""Each pattern's figures against the baseline and the targets, and as a table."""

from collections.abc import Iterator, Mapping

from bench.fairness.plan import TARGET_MEMORY_MB, TARGET_WAIT_MS
from bench.load.timing import Figures

_WAITS = ("p50_ms", "p99_ms", "max_ms")
_HEADINGS = ("median ms", "p99 ms", "longest ms", "× baseline", "memory MB", "turn ms", "took s")
_WIDTH = 11


def judged(line: Figures, baseline: Figures | None) -> Figures:
    if "quiet" not in line:
        return line | {"met": False}
    quiet, misses = line["quiet"], list(line["misses"])
    for name, wait_ms in {"longest": quiet["max_ms"], **line["own_waits_ms"]}.items():
        if wait_ms > TARGET_WAIT_MS:
            misses.append(f"{name} wait over {TARGET_WAIT_MS} ms")
    if line["memory_growth_mb"] > TARGET_MEMORY_MB:
        misses.append(f"memory grew by over {TARGET_MEMORY_MB} MB")
    line = line | {"misses": misses, "met": not (misses or line["faults"])}
    if baseline is not None and "quiet" in baseline:
        alone = baseline["quiet"]
        line["times_baseline"] = {name: quiet[name] / alone[name] for name in _WAITS if alone[name]}
    return line


def _verdict(line: Figures) -> str:
    if line["faults"]:
        return "FAILED"
    return "met" if line["met"] else "missed"


def progress(name: str, line: Figures) -> str:
    if "quiet" not in line:
        return f"{name}: {_verdict(line)}"
    wait_ms, growth_mb = line["quiet"]["max_ms"], line["memory_growth_mb"]
    return f"{name}: {_verdict(line)}, longest wait {wait_ms:,.1f} ms, {growth_mb:,.0f} MB more"


def _cells(line: Figures) -> Iterator[str]:
    quiet = line.get("quiet", {})
    for value, decimals in (
        *((quiet.get(name), 1) for name in _WAITS),
        (line.get("times_baseline", {}).get("max_ms"), 1),
        (line.get("memory_growth_mb"), 0),
        (line.get("longest_turn_ms"), 1),
        (line.get("seconds"), 2),
    ):
        yield "-" if value is None else f"{value:,.{decimals}f}"


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _remarks(line: Figures) -> Iterator[str]:
    if line.get("done"):
        yield _counts(line["done"])
    if line.get("refusals"):
        yield f"refused: {_counts(line['refusals'])}"
    for name, wait_ms in line.get("own_waits_ms", {}).items():
        yield f"{name} waited {wait_ms:,.1f} ms"
    if 0 < line.get("longest_turn_ms", 0) <= line.get("longest_turn_before_ms", 0):
        yield "the longest turn came in setting up"
    if line.get("finished") is False:
        yield "cut off"
    yield from line["misses"]
    yield from line["faults"]


def table(figures: Figures) -> str:
    lines = {"baseline": figures["baseline"], **figures["patterns"]}
    width = max(map(len, lines))
    rows = [" " * width + "".join(heading.rjust(_WIDTH) for heading in _HEADINGS)]
    for name, line in lines.items():
        cells = "".join(cell.rjust(_WIDTH) for cell in _cells(line))
        rows.append(f"{name:<{width}}{cells}  {_verdict(line)}")
        if remarks := "; ".join(_remarks(line)):
            rows.append(f"    {remarks}")
    met = sum(line["met"] for line in figures["patterns"].values())
    rows.append(
        f"{met} of {len(figures['patterns'])} patterns met the targets of {TARGET_WAIT_MS} ms and "
        f"{TARGET_MEMORY_MB} MB, with {figures['plan']['resting']:,} orders resting."
    )
    return "\n".join(rows)
