def per_interval(series):
    raise NotImplementedError
