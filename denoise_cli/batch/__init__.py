"""Plan inputs to outputs; run the plan on threads or on Dask.

    found = find_sources(["scans/", "*.png", "-"], recursive=True)
    for _, message in found.problems: ...     # unmatched globs, empty folders
    for source in found.sources:              # .path, and .name relative to its INPUT
        with source.open() as file:           # an ImageFile; raises ImageError
            ...

`outputs` pairs sources with outputs, and `safety` checks every path to be written. `process`
does one file, and `local` and `cluster` do many.
"""

from denoise_cli.batch.sources import Found, Source, find_sources

__all__ = ["Found", "Source", "find_sources"]
