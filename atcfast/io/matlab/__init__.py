"""An interpreter for the small part of MATLAB that case files use. It never runs the file's code."""
