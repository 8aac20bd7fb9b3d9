"""The dynamic tariff distribution marketplace of C. Poulin (MSc thesis, UW-Madison, 2015)."""
