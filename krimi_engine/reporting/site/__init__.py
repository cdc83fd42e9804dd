"""The site: one HTML file that readers explore with no server."""
