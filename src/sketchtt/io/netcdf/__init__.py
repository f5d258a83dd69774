"""NetCDF files, read as they were stored."""
