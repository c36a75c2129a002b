"""Linear algebra, high precision and the LQR sweep, for the judge and the SDP: arrays in, arrays out."""
