"""FITS images and HEALPix tables, in files and as astropy's objects."""
