"""GeoTIFF and whatever else GDAL reads, through rasterio."""
