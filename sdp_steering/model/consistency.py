from .gaps import missing_gap as missing_gap
