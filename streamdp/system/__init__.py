"""The machine underneath: its cores, our cache folders, and files that several layers read."""
