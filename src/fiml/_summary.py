class Summary(str): pass
def summarize(r): return Summary("")
