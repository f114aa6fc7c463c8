def books(seed):
    pass
