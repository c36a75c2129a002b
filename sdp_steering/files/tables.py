from .reading import FORMAT, MAX_MEGABYTES, PathLike, about, check_format, read_raw, read_table

__all__ = ["FORMAT", "MAX_MEGABYTES", "PathLike", "about", "check_format", "read_raw", "read_table"]
