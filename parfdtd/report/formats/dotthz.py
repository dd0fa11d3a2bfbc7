"""dotTHz, for terahertz software."""

from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from parfdtd.report.choosing import settings


def write_dotthz(measurements: Iterable[tuple[str, xr.Dataset]], path: Path) -> None:
    """Each has one time axis. Its place in a sweep becomes its metadata."""
    with h5py.File(path, "w", track_order=True, locking=False) as file:
        for name, data in measurements:
            group = file.create_group(name)
            fields = [str(field) for field in data.data_vars]
            for number, field in enumerate(fields, 1):
                table = np.column_stack([data.time * 1e12, data[field]])
                group[f"ds{number}"] = table[np.isfinite(table[:, 1])]
            described = ", ".join(["Simulated by parfdtd, in SI units", *settings(data[fields[0]])])
            group.attrs.update(thzVer="1.00", mode="THz-TDS", dsDescription=",".join(fields), description=described)
            if case := [point for point in data.coords.values() if not point.ndim]:
                titles = (f"{point.name} ({point.attrs.get('units', '1')})".removesuffix(" (1)") for point in case)
                group.attrs["mdDescription"] = ",".join(titles)
                group.attrs.update({f"md{number}": point.item() for number, point in enumerate(case, 1)})
