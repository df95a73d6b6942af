"""Input files: text, tables, rasters and meshes."""
