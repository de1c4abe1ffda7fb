"""Rectilinear grids: values in rows and columns, along axes that are independent."""
