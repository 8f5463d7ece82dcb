"""Methods for thermal images, on arrays: segmentation, field analysis and the defect classifier."""
