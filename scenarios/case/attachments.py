def attach_tables(p,f): pass
def attach_record(p,f): pass
