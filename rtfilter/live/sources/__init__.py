"""Where live frames come from: cameras, streams, files and the demo's scene."""
