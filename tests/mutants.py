"""Break the default's code in one random place at a time, and count the breaks that tests notice.

Each mutant runs in a copy of the project, against the tests of its own module and then of its area.
The other tests are not run, so the true share is at least the one printed. The usual tools run the
tests in one process or run them all, and neither suits tests that start the program.
"""

import argparse
import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
COPIED = ("denoise_cli", "tests", "training", "benchmarks", "sample_images", "configs")
AREAS = {
    "estimate": (
        ["noise/estimating/*.py"],
        [
            f"noise/test_{each}.py"
            for each in ("fit", "measured_noise", "from_blocks", "estimate_parts", "estimate")
        ],
    ),
    "planner": (
        ["planning/*.py", "denoising.py"],
        ["planning", "pipeline/test_noise_map.py", "pipeline/test_evidence.py"],
    ),
    "guard": (
        ["pipeline/guard.py", "kernels/guard.py", "pipeline/tile_chain.py", "noise/model/tails.py"],
        ["pipeline/test_guard.py", "filters/test_learned.py"],
    ),
    "learned": (
        ["filters/learned.py", "filters/parts/unet*.py", "filters/parts/pilot.py"],
        ["filters/test_unet_inputs.py", "filters/test_learned.py"],
    ),
    "deblock": (
        ["filters/deblock.py", "noise/model/jpeg_blocks.py", "noise/estimating/lattice.py"],
        ["filters/test_deblock.py"],
    ),
    "low-rank": (
        ["filters/parts/*_rank.py", "filters/parts/traces.py", "filters/parts/outliers.py"],
        ["many_planes/test_low_rank.py", "many_planes/test_parts.py"],
    ),
    "merge": (["filters/parts/merge.py"], ["pipeline/test_merge.py"]),
    "writing": (["batch/safety.py"], ["batch/test_safety.py", "batch/test_dark.py"]),
}
"""Each area's modules, and its tests with the quickest first."""
PAIRS = [
    (ast.Add, ast.Sub),
    (ast.Mult, ast.Div),
    (ast.BitAnd, ast.BitOr),
    (ast.And, ast.Or),
    (ast.Lt, ast.Gt),
    (ast.LtE, ast.GtE),
    (ast.Eq, ast.NotEq),
    (ast.Is, ast.IsNot),
    (ast.In, ast.NotIn),
    ("min", "max"),
    ("minimum", "maximum"),
    ("argmin", "argmax"),
    ("any", "all"),
]
OPPOSITES = dict(PAIRS) | {second: first for first, second in PAIRS}


def broken(node):
    """The node's mutant, or None if it has none."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in OPPOSITES:
            return ast.BinOp(left, OPPOSITES[type(op)](), right)
        case ast.AugAssign(target, op, value) if type(op) in OPPOSITES:
            return ast.AugAssign(target, OPPOSITES[type(op)](), value)
        case ast.BoolOp(op, values):
            return ast.BoolOp(OPPOSITES[type(op)](), values)
        case ast.Compare(left, [op, *rest], others):
            return ast.Compare(left, [OPPOSITES[type(op)](), *rest], others)
        case ast.UnaryOp(ast.Not() | ast.Invert() | ast.USub(), operand):
            return operand
        case ast.Call(ast.Name(name), arguments, keywords) if name in OPPOSITES:
            return ast.Call(ast.Name(OPPOSITES[name]), arguments, keywords)
        case ast.Call(ast.Attribute(owner, name), arguments, keywords) if name in OPPOSITES:
            return ast.Call(ast.Attribute(owner, OPPOSITES[name]), arguments, keywords)
    return None


def sites(node):
    """Every node that has a mutant, except in type annotations."""
    if broken(node):
        yield node
    for name, value in ast.iter_fields(node):
        if name not in ("annotation", "returns"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from sites(child)


def mutated(source, node):
    lines, new = source.encode().splitlines(keepends=True), ast.unparse(broken(node))
    before = b"".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
    after = lines[node.end_lineno - 1][node.end_col_offset :] + b"".join(lines[node.end_lineno :])
    return before + (new if isinstance(node, ast.stmt) else f"({new})").encode() + after


def rewrite(path, source):
    path.write_bytes(source)
    # Python would reuse bytecode whose source had the same size, in the same second.
    for stale in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
        stale.unlink()


def passes(copy, area, seconds=None):
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-p", "no:cacheprovider"]
    command += [f"tests/{each}" for each in AREAS[area][1]]
    variables = os.environ | {"PYTHONPATH": str(copy)}
    try:
        done = subprocess.run(
            command, cwd=copy, env=variables, capture_output=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", default=list(AREAS), help=", ".join(AREAS))
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in COPIED:
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        every = [
            (area, path, node)
            for area in arguments.areas
            for pattern in AREAS[area][0]
            for path in sorted((copy / "denoise_cli").glob(pattern))
            for node in sites(ast.parse(path.read_text("utf-8")))
        ]
        chosen = random.Random(arguments.seed).sample(every, min(arguments.count, len(every)))
        print(f"{len(chosen)} of {len(every)} mutants, seed {arguments.seed}", flush=True)
        limits, survivors = {}, Counter()
        for number, (area, path, node) in enumerate(chosen, 1):
            if area not in limits:
                start = time.monotonic()
                if not passes(copy, area):
                    sys.exit(f"the tests of {area} fail without a mutant; mend them first")
                limits[area] = 60 + 5 * (time.monotonic() - start)
            source = path.read_text("utf-8")
            rewrite(path, mutated(source, node))
            if passes(copy, area, limits[area]):
                survivors[area] += 1
                change = f"{ast.unparse(node)}  ->  {ast.unparse(broken(node))}"
                print(f"{number}. {path.relative_to(copy)}:{node.lineno}: {change}", flush=True)
            rewrite(path, source.encode())
    for area, count in Counter(area for area, *_ in chosen).items():
        print(f"{area}: {count - survivors[area]} of {count} killed")
    print(f"all: {1 - survivors.total() / len(chosen):.1%} killed")


if __name__ == "__main__":
    main()
