from .writing import table_text, writable_suffix, write_table

__all__ = ["table_text", "writable_suffix", "write_table"]
