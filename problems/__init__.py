"""The models, one folder for each family. Their public names are in `npmle`."""
