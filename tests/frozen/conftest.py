collect_ignore = ["format1"]
