"""Price as a feedback signal, after J. Boyd (MS thesis, Arizona State University, 2013)."""
