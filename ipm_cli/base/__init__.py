"""What every package uses: formulas, compiling, errors, limits, files and processes."""
