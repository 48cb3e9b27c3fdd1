"""The options that `run` and `degrade` share: where results go, and how a batch runs."""

from enum import StrEnum
from typing import Annotated

from denoise_cli.cli.options import MAX_JOBS, option


class SampleType(StrEnum):
    uint8 = "uint8"
    uint16 = "uint16"
    uint32 = "uint32"
    int8 = "int8"
    int16 = "int16"
    int32 = "int32"
    float32 = "float32"
    float64 = "float64"


Output = Annotated[
    str | None,
    option("Output", "--output -o", "OUT", "A folder, a file, or - for standard output."),
]
To = Annotated[
    str | None,
    option("Output", "--to", "FORMAT", "png, tiff, jpeg, webp, avif, npy and so on."),
]
Dtype = Annotated[
    SampleType | None,
    option("Output", "--dtype", "TYPE", "uint8, uint16, int16, float32 and so on."),
]
Quality = Annotated[
    int | None,
    option("Output", "--quality", "N", "The quality of a lossy format.", min=1, max=100),
]
Compression = Annotated[
    int | None,
    option("Output", "--compression", "N", "Lossless effort (default: fast).", min=0, max=9),
]
InPlace = Annotated[bool, option("Output", "--in-place", None, "Replace each input.")]
Overwrite = Annotated[
    bool, option("Output", "--overwrite", None, "Replace files that are not this input's result.")
]
KeepDates = Annotated[
    bool, option("Output", "--keep-dates", None, "Give each output its input's time.")
]
AllBands = Annotated[
    bool, option("Output", "--all-bands", None, "Also change a TIFF's bands that follow RGB.")
]
Recursive = Annotated[bool, option("Batch", "--recursive -r", None, "Descend into subfolders.")]
Videos = Annotated[bool, option("Batch", "--videos", None, "Take a folder's videos too.")]
SkipExisting = Annotated[
    bool, option("Batch", "--skip-existing", None, "Leave finished outputs alone, to resume.")
]
DryRun = Annotated[bool, option("Batch", "--dry-run", None, "List the work, and write nothing.")]
Jobs = Annotated[
    int | None, option("Batch", "--jobs -j", "N", "Cores (default: all).", min=1, max=MAX_JOBS)
]
Memory = Annotated[
    str | None, option("Batch", "--memory", "SIZE", "Budget, such as 4G (default: half of RAM).")
]
MaxPixels = Annotated[
    float | None, option("Batch", "--max-pixels", "N", "Refuse larger planes (default: 2e9).")
]
Scheduler = Annotated[
    str | None, option("Batch", "--scheduler", "ADDRESS", "Run on this Dask cluster.")
]
Json = Annotated[bool, option("Batch", "--json", None, "Print one JSON line for each file.")]
Quiet = Annotated[bool, option("Batch", "--quiet -q", None, "Print only warnings and errors.")]
